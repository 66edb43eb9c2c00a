// The calibration page: which screen the address asks for.

import { address, explanation } from "./api.js";
import { dueScreen } from "./cal-due.js";
import { historyScreen } from "./cal-history.js";
import { ask } from "./cal-parts.js";
import { registerScreen } from "./cal-register.js";
import { sheetScreen } from "./cal-sheet.js";
import { byId, html } from "./dom.js";
import { offerThemes } from "./preferences.js";
import { t } from "./words.js";

// A screen takes the register, the rest of the address, and a function that draws it anew.
const SCREENS = { due: dueScreen, register: registerScreen, sheet: sheetScreen, history: historyScreen };

let turn = 0;

async function draw() {
  const mine = ++turn;
  const [asked, rest = ""] = location.hash.slice(1).split("/");
  const name = Object.hasOwn(SCREENS, asked) ? asked : "due";
  let nodes;
  try {
    const register = await ask("register");
    const place = (to, text) => html("a", { href: `#${to}`, "aria-current": String(name === to) }, text);
    const live = register.live ? [html("a", { href: address("./") }, t("Live values"))] : [];
    byId("places").replaceChildren(place("due", t("To calibrate")), place("register", t("Register")), ...live);
    byId("about").textContent = [register.rig, register.laboratory?.name].filter(Boolean).join(" · ");
    document.title = `${t("Calibration")} · ${register.rig}`;
    const readOnly = t("This page only reads. To enter calibrations, set writable = true under [web], or run rigfuse cal serve.");
    nodes = [!register.writable && html("p", { class: "caution" }, readOnly), await SCREENS[name](register, rest, draw)];
  } catch (error) {
    nodes = [html("p", { class: "problem", role: "alert" }, explanation(error))];
  }
  if (mine === turn) byId("screen").replaceChildren(...nodes.flat().filter(Boolean));
}

offerThemes();
addEventListener("hashchange", () => {
  byId("screen").replaceChildren();
  draw();
});
draw();
