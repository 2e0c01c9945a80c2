// On Runs: shows the answers that still wait in this browser, and sends those that it may.

import { clientFor } from "./client.js";
import { counted, el, fill, loadStyles } from "./dom.js";
import { waitingAnswers } from "./outbox.js";

export async function mount(root, { labeler: me, runs }) {
  const waiting = waitingAnswers().filter(({ run }) => Object.hasOwn(runs, run));
  if (waiting.length) await loadStyles(root, "controls.css");
  const stops = waiting.map(({ run, labeler, count }) => {
    const line = root.appendChild(el("p", { class: "banner", role: "status" }));
    const say = (...parts) => fill(line, el("bdi", {}, runs[run]), ": ", parts);
    if (labeler !== me) {
      const who = el("bdi", {}, labeler);
      say(`${counted(count, "answer")} by `, who, " will be sent when they sign in here again.");
      return () => {};
    }
    const client = clientFor({ run, labeler });
    const show = () => {
      const { unsent, problem, refusals } = client;
      line.classList.toggle("good", !unsent && !refusals.length);
      if (unsent) say(`${counted(unsent, "answer")} not saved yet. ${problem ?? "Sending…"}`);
      else if (refusals.length) say(`Not saved: ${refusals.join(" ")}`);
      else say(`Saved ${counted(count, "answer")} that had waited in this browser.`);
      if (!unsent) client.detach(show); // which frees the inputs that this labeler held
    };
    client.attach(show);
    client.want(0);
    show();
    return () => client.detach(show);
  });
  return () => stops.forEach((stop) => stop());
}
