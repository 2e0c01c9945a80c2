// The picker for regression: a field for each output.

import { button, el, shortNumber } from "./dom.js";

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?$/i;

export function numberPicker({ n_outputs, ranges }, { choose }) {
  const problem = el("p", { class: "problem", role: "alert" });
  let doubted = null;
  const fields = Array.from({ length: n_outputs }, (_, i) => {
    const name = n_outputs > 1 ? `True value ${i + 1}` : "True value";
    return el("input", {
      placeholder: name,
      "aria-label": name,
      inputmode: "decimal",
      "data-numeric": "",
      onkeydown: (event) => event.key === "Enter" && !event.repeat && submit(event),
    });
  });

  function submit(event) {
    const wrong = fields.find((field) => !NUMBER.test(field.value.trim()));
    // A comma may mark decimals or thousands, so it is refused, not guessed.
    problem.textContent = wrong?.value ? "Type a number such as 1234.5, with no comma." : "";
    if (wrong) return wrong.focus();
    const values = fields.map((field) => Number(field.value));
    const far = values.findIndex((x, i) => x < ranges?.[i].least || x > ranges?.[i].most);
    if (far >= 0 && doubted !== String(values)) {
      doubted = String(values);
      const [low, high] = [ranges[far].low, ranges[far].high].map(shortNumber);
      problem.textContent =
        `${values[far]} is far outside the model's predictions, ${low} to ${high}. ` +
        "Correct it, or save again to confirm.";
      return fields[far].focus();
    }
    choose(values.length > 1 ? values : values[0], event);
  }

  return {
    node: el("div", { class: "numbers" }, fields, button("Save", "↵", submit), problem),
    resume: () => fields[0].focus(),
    keys: [["↵", "Save the number that you typed"]],
    show({ typing }) {
      for (const field of fields) field.value = "";
      [problem.textContent, doubted] = ["", null];
      if (typing) fields[0].focus({ preventScroll: true });
      else fields.forEach((field) => field.blur());
    },
    key(name) {
      if (/^[-\d.]$/.test(name)) fields[0].focus(); // the key then lands in the field
      return false;
    },
  };
}
