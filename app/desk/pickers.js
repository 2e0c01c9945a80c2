// How a label is entered: as one class, a set of classes, or numbers.
//
// A picker has a `node`, its `keys` for the help, and:
//   show({ hint, start, mixed })  offers the answers for other inputs, and keeps what is typed
//   typing, focus(), clear()      whether its field takes the keys; going there; emptying it
//   key(event)                    handles a digit or an arrow, and returns whether it did
//   onEnter()                     the `label` and `action` of Enter and whether it `saves`, or null
//                                 to agree
// It calls `choose(value, event)`, `changed()` when Enter has a new meaning, `warn(text)`,
// `edited(value)` for a set that is not saved yet, and `point(value)` for the class in question.

import { ClassPicker } from "./class_picker.js";
import { exactNumber } from "./dom.js";
import { NumberPicker } from "./number_picker.js";
import { SetPicker } from "./set_picker.js";

const PICKERS = { class: ClassPicker, set: SetPicker, numbers: NumberPicker };

export function valueName(scheme, value, number = exactNumber) {
  if (scheme.picker === "numbers") return [value].flat().map(number).join("; ");
  if (Array.isArray(value))
    return value.map((i) => valueName(scheme, i)).join(", ") || "None of the classes";
  return scheme.class_names?.[value] ?? `Class ${value}`;
}

export function pickerFor(scheme, calls) {
  const name = (value) => valueName(scheme, value);
  return new PICKERS[scheme.picker](scheme, { ...calls, name });
}
