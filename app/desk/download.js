// A download button that reads the page's fields from its address at the moment of the click.

import { el, fill, loadStyles } from "./dom.js";
import { problemOf, request } from "./request.js";

export async function mount(root, { label, url, file, primary }) {
  await loadStyles(root, "controls.css");
  const problem = el("p", { class: "banner", role: "alert" });
  const button = el("button", { class: primary ? "wide primary" : "wide", onclick }, label);
  root.append(button, problem);
  const closing = new AbortController();
  addEventListener("input", () => fill(problem), { signal: closing.signal });
  return () => closing.abort();

  async function onclick() {
    button.disabled = true;
    fill(problem);
    try {
      await nextFrame(); // a field that this click has left writes its value to the address
      const invalid = document.querySelector("input:out-of-range, input[aria-invalid=true]");
      if (invalid) return fill(problem, `Correct “${invalid.ariaLabel}” first.`);
      const response = await request(url + location.search);
      const href = URL.createObjectURL(await response.blob());
      el("a", { href, download: file }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    } catch (error) {
      fill(problem, problemOf(error));
    } finally {
      button.disabled = false;
    }
  }
}

const nextFrame = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
