"use strict";
const root = document.documentElement;
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const [search, grid, theme, none] = ["search", "grid", "theme", "none"].map((id) => document.getElementById(id));
const nav = document.querySelector("nav");
placeAppendedCards();
const cards = all("article");
const filters = all("[data-filter]");
const shownCards = () => cards.filter((card) => !card.hidden);
const isGrid = () => root.classList.contains("grid");
let outcome = "";

// A running batch appends finished cards to the end of the file. Each takes the place of the card that stood for it.
// This script is a module so that it runs only after they have been read.
function placeAppendedCards() {
  const places = all("main > article");
  for (const card of all("body > article")) places[card.dataset.position].replaceWith(card);
  for (const button of all("[data-filter][data-outcome]")) {
    const selector = `[data-outcome=${button.dataset.outcome}]`;
    const count = all(`article${selector}`).length;
    const share = document.querySelector(`.shares ${selector}`);
    button.querySelector("b").textContent = share.style.flex = count;
    if (count === 0) for (const each of [button, share]) each.remove();
  }
  document.getElementById("last-filter").textContent = all("[data-filter][data-outcome]").length;
}

function filter() {
  const wanted = search.value.toLowerCase();
  for (const button of filters) button.setAttribute("aria-pressed", button.dataset.filter === outcome);
  for (const card of cards) {
    const isNamed = card.querySelector("h2").textContent.toLowerCase().includes(wanted);
    card.hidden = !isNamed || (outcome !== "" && card.dataset.outcome !== outcome);
  }
  none.hidden = shownCards().length > 0;
  scrollTo(0, 0);
}

function slide(card, percent) {
  const split = Math.max(0, Math.min(100, percent));
  card.style.setProperty("--split", `${split}%`);
  for (const slider of all("input", card)) slider.value = split;
}

function splitOf(card) {
  return Number(card.querySelector("input")?.value ?? 50);
}

// The card in hand: the one with the focus while it is in sight, or else the first that mostly is.
function current() {
  const top = Math.max(0, nav.getBoundingClientRect().bottom);
  const focused = document.activeElement.closest("article");
  const box = focused?.getBoundingClientRect();
  if (box && box.bottom > top && box.top < innerHeight) return focused;
  return shownCards().find((card) => {
    const { y, height } = card.getBoundingClientRect();
    return y + height / 2 > top;
  });
}

function go(card) {
  card?.focus({ preventScroll: true });
  card?.scrollIntoView({ block: isGrid() ? "nearest" : "start" });
}

function step(card, by) {
  const shown = shownCards();
  const isFirstPress = !card.contains(document.activeElement) && scrollY === 0;
  go(shown[Math.max(0, Math.min(shown.length - 1, shown.indexOf(card) + (isFirstPress ? 0 : by)))]);
}

function showGrid(on, card) {
  root.classList.toggle("grid", on);
  grid.setAttribute("aria-pressed", on);
  if (card && (scrollY > 0 || !on)) go(card);
}

async function copy(button) {
  const code = button.previousElementSibling;
  try {
    await navigator.clipboard.writeText(code.textContent);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Copy"), 1500);
  } catch {
    getSelection().selectAllChildren(code); // ready for Ctrl-C
  }
}

function keysFor(card) {
  const common = {
    j: () => step(card, 1),
    k: () => step(card, -1),
    g: () => showGrid(!isGrid(), card),
  };
  if (isGrid()) {
    const across = getComputedStyle(card.parentElement).gridTemplateColumns.split(" ").length;
    const [ArrowDown, ArrowUp] = [() => step(card, across), () => step(card, -across)];
    return { ...common, ArrowDown, ArrowUp, ArrowRight: common.j, ArrowLeft: common.k, Enter: common.g };
  }
  return {
    ...common,
    ArrowDown: common.j,
    ArrowUp: common.k,
    ArrowLeft: () => slide(card, splitOf(card) - 10),
    ArrowRight: () => slide(card, splitOf(card) + 10),
    " ": () => slide(card, splitOf(card) === 100 ? 0 : 100),
    m: () => root.classList.toggle("unveiled"),
  };
}

addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (target === search) {
    if (key === "Enter") go(shownCards()[0]);
    return;
  }
  if (target.matches("button, a") && (key === " " || key === "Enter")) return;
  const card = current();
  if (key === "/") search.focus();
  else if (/^\d$/.test(key)) filters[key]?.click();
  else if (card && Object.hasOwn(keysFor(card), key)) keysFor(card)[key]();
  else return;
  event.preventDefault();
});

addEventListener("click", ({ target, detail }) => {
  const button = target.closest("button");
  if (detail > 0) button?.blur(); // after a click with the mouse, the space bar flips and does not click again
  if (button === grid) showGrid(!isGrid(), current());
  else if (button === theme) root.classList.toggle("dark");
  else if (filters.includes(button)) {
    outcome = button.dataset.filter;
    filter();
  } else if (button?.matches(".copy")) copy(button);
  else if (button?.matches(".unveil")) root.classList.toggle("unveiled");
  else if (isGrid() && target.closest("article")) showGrid(false, target.closest("article"));
});

addEventListener("input", ({ target }) => {
  if (target === search) filter();
  else slide(target.closest("article"), Number(target.value));
});

// On a phone, a range follows the finger only from its thumb.
addEventListener("pointermove", ({ target, pointerType, clientX }) => {
  if (pointerType !== "touch" || !target.matches(".pair input")) return;
  const { x, width } = target.getBoundingClientRect();
  slide(target.closest("article"), (100 * (clientX - x)) / width);
});

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
prefersDark.onchange = () => root.classList.toggle("dark", prefersDark.matches);
prefersDark.onchange();

new ResizeObserver(() => {
  const isStuck = getComputedStyle(nav).position === "sticky";
  root.style.setProperty("--nav", `${isStuck ? nav.offsetHeight : 8}px`);
}).observe(nav);
