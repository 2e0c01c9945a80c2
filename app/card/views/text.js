import { el } from "../dom.js";

export default ({ text }) => el("div", { dir: "auto" }, text);
