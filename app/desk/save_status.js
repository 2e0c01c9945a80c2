// Says how far saving has got, and why if it has stopped.

import { el, fill } from "./dom.js";

const OVERRULED =
  "A lead has already decided an input that you just changed. Your answer is on record, but the " +
  "decision stands. Ask the lead to change it under Review.";

// Streamlit's dialog about a lost connection would cover the banner, which says what matters here.
export function dismissConnectionDialog(signal) {
  const observer = new MutationObserver(() => {
    const dialog = document.querySelector("[role=dialog]");
    if (dialog?.textContent.includes("Connection error"))
      dialog.querySelector("button[aria-label=Close]")?.click();
  });
  observer.observe(document.body, { childList: true, subtree: true });
  signal.addEventListener("abort", () => observer.disconnect());
}

export class SaveStatus {
  count = el("span", { class: "count" });
  state = el("span", { class: "status", role: "status" });
  banner = el("p", { class: "banner", role: "alert" });

  show(client) {
    const { problem, unsent, ready, refusals, answered, outbox } = client;
    const [state, label] = problem
      ? ["offline", unsent ? `${unsent} not saved` : "Disconnected"]
      : unsent
        ? ["saving", "Saving…"]
        : refusals.length
          ? ["offline", `${refusals.length} refused`]
          : ready
            ? ["saved", "Saved"]
            : ["saving", "Connecting…"];
    this.state.dataset.state = state;
    fill(this.state, label);
    if (ready) fill(this.count, `Your labels: ${answered.toLocaleString()}`);
    const where = outbox.durable ? "in this browser" : "in this tab only, so leave it open,";
    const kept =
      unsent && !client.deleted
        ? ` Your unsent answers are kept ${where} and are sent as soon as that is fixed.`
        : "";
    const told = [
      refusals.length > 0 && `Not saved: ${refusals.at(-1)}`,
      client.overruled > 0 && OVERRULED,
    ].filter(Boolean);
    fill(
      this.banner,
      problem ? problem + kept : told.length > 0 && `${told.join(" ")} Click to dismiss.`,
    );
    this.banner.onclick = () => {
      [client.refusals, client.overruled] = [[], 0];
      this.show(client);
    };
  }
}
