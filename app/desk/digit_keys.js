// Gives classes their digit keys, so that a digit never gives another class than the one it names.

const DIGITS = [..."0123456789"];
export const FEW_CLASSES = DIGITS.length;

// Returns a function from the likeliest classes to a map from classes to their digits. It returns
// null if digits have to search, since the first digit of "17" or "3D printer" is no answer yet,
// and neither is the 2 of "-2" and "+2".
export function digitKeys(names, synonyms) {
  const numbers = names.map((name) => name.match(/\d+/g) ?? []);
  const numbered = numbers.filter((own) => own.length > 0);
  const isUnclear = (number, i, all) => number.length > 1 || all.indexOf(number) < i;
  const goesOn = [...names, ...synonyms].some((name) => /^\d./.test(name));
  if (goesOn || (numbered.length > 1 && numbered.flat().some(isUnclear))) return null;

  const named = new Map();
  for (const digit of DIGITS) {
    const owners = [...names.keys()].filter((value) => numbers[value].includes(digit));
    if (owners.length === 1 && numbers[owners[0]].length === 1) named.set(owners[0], digit);
  }
  const few = names.length <= FEW_CLASSES;
  const taken = new Set([...numbered.flat(), ...synonyms]);
  // One of a few classes keeps its index as its key, if no name claims that.
  for (const value of few ? names.keys() : [])
    if (!named.has(value) && !taken.has(DIGITS[value])) named.set(value, DIGITS[value]);
  const used = new Set([...taken, ...named.values()]);
  const free = DIGITS.slice(few ? 0 : 1).filter((digit) => !used.has(digit));
  return (likeliest) => {
    const others = (few ? [...names.keys()] : likeliest).filter((value) => !named.has(value));
    return new Map([...named, ...others.slice(0, free.length).map((value, i) => [value, free[i]])]);
  };
}
