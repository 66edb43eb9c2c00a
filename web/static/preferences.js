// What the viewer chose, kept in the browser. A browser that keeps nothing still shows the page.

export function recall(key) {
  try {
    return JSON.parse(localStorage.getItem(`rigfuse:${key}`));
  } catch {
    return null;
  }
}

export function remember(key, value) {
  try {
    localStorage.setItem(`rigfuse:${key}`, JSON.stringify(value));
  } catch {
    // The choice lasts until the page is closed.
  }
}

/** Applies the remembered theme, and lets the footer's button change it. */
export function offerThemes(changed = () => {}) {
  const { dataset } = document.documentElement;
  dataset.theme = recall("theme") ?? "dark";
  document.getElementById("theme").addEventListener("click", () => {
    remember("theme", (dataset.theme = dataset.theme === "dark" ? "light" : "dark"));
    changed();
  });
}
