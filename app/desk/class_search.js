// Finds classes by name, synonym or description, and forgives typing errors.

const fold = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().trim();
const wordsOf = (text) => text.match(/[\p{L}\p{N}]+/gu) ?? [];
const term = (text) => ({ text, folded: fold(text), words: wordsOf(fold(text)) });
const every = (fits) => (asked, known) =>
  asked.words.length > 0 && asked.words.every((a) => known.words.some((k) => fits(a, k)));
const begun = every((asked, word) => word.startsWith(asked));

// The best way to match comes first.
const MATCHERS = [
  ["names", (asked, known) => known.text === asked.text],
  ["names", (asked, known) => known.folded === asked.folded],
  ["index", (asked, known) => known.text === asked.text],
  // In English the last word says what a thing is: a sports car is a car, and a car wheel is not.
  ["names", (asked, known) => known.folded.endsWith(` ${asked.folded}`)],
  ["names", every((asked, word) => word === asked)],
  ["names", (asked, known) => known.folded.startsWith(asked.folded)],
  ["names", begun],
  ["names", (asked, known) => known.words.join("").includes(asked.words.join("") || "\0")],
  ["names", (asked, known) => known.folded.includes(asked.folded)],
  ["description", begun],
  ["names", every((asked, word) => word.startsWith(asked) || mistyped(asked, word))],
  ["names", every((asked, word) => mistyped(asked, word.slice(0, asked.length)))],
];

// Returns a function from a query to its matches: each has a `value`, and `via` where something
// other than the class's name matched.
export function searcher(names, titles, notes) {
  const numbered = names.some((name) => /\d/.test(name)); // then a number means a name
  const classes = names.map((name, i) => ({
    names: [
      ...new Set([name, titles[i], ...name.split(/, +/), ...(notes?.[i].synonyms ?? [])]),
    ].map(term),
    index: numbered ? [] : [term(String(i))],
    description: [term(notes?.[i].description ?? "")],
  }));
  return (query) => {
    const asked = term(query.trim());
    const matches = classes.flatMap((known, value) => {
      for (const [way, [field, fits]] of MATCHERS.entries()) {
        const found = known[field].find((each) => fits(asked, each));
        if (!found) continue;
        const via = field !== "index" && !titles[value].includes(found.text) && found.text;
        return { value, via, grade: 3 * way + (found !== known.names[0]) + Boolean(via) };
      }
      return [];
    });
    return matches.sort((a, b) => a.grade - b.grade);
  };
}

// One wrong, missing, extra or swapped letter from four letters on, and two from eight.
function mistyped(a, b) {
  const most = /\d/.test(a) ? 0 : Math.min(2, a.length >> 2);
  return Math.abs(a.length - b.length) <= most && within(a, b, most);
}

function within(a, b, edits) {
  if (a === b || !edits) return a === b;
  let same = 0;
  while (a[same] === b[same]) same++;
  const rest = (i, j) => within(a.slice(same + i), b.slice(same + j), edits - 1);
  const swapped = a[same] === b[same + 1] && a[same + 1] === b[same];
  return rest(1, 1) || rest(1, 0) || rest(0, 1) || (swapped && rest(2, 2));
}
