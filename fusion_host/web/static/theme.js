// Light or dark: as the system says, until the button says otherwise.

import { $ } from "./dom.js";

const system = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;
const systemTheme = () => (system.matches ? "dark" : "light");

function stored(change) {
  try {
    return change(localStorage);
  } catch {
    return null; // The browser forbids storage, so the choice lasts until a reload.
  }
}

function apply(theme) {
  root.dataset.theme = theme ?? systemTheme();
  dispatchEvent(new Event("themechange"));
}

const restore = () => apply(stored((storage) => storage.getItem("theme")));

$("theme").addEventListener("click", () => {
  const theme = root.dataset.theme === "dark" ? "light" : "dark";
  stored((s) => (theme === systemTheme() ? s.removeItem("theme") : s.setItem("theme", theme)));
  apply(theme);
});
system.addEventListener("change", restore);
restore();
