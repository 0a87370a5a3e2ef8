// This script gives the review page its filters, order, before-and-after sliders, keyboard shortcuts and theme switch.
"use strict";
const root = document.documentElement;
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const byId = (id) => document.getElementById(id);
const [search, order, grid, theme, noMatch] = ["search", "order", "grid", "theme", "none"].map(byId);
const clamp = (value, least, most) => Math.max(least, Math.min(most, value));
const nav = document.querySelector("nav");
placeAppendedCards();
const cards = all("article");
const filters = all("[data-filter]");
const shownCards = () => cards.filter((card) => !card.hidden);
const isGrid = () => root.classList.contains("grid");
let outcome = ""; // Only cards with this outcome are shown, or all of them if it is empty.
order.hidden = !cards.some((card) => card.dataset.gain);
if (!order.hidden) sortCards();

// A running batch appends finished cards to the end of the file. This moves each over its placeholder, and recounts the
// outcomes. The script is a module so that it runs only after the whole file has been parsed.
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
  byId("last-filter").textContent = all("[data-filter][data-outcome]").length;
}

// Sort the cards by their position among the inputs, or by rising predicted gain. Cards without a gain come last.
function sortCards() {
  const rank = (card) => parseFloat(card.dataset[order.value] || Number.MAX_VALUE);
  cards.sort((a, b) => rank(a) - rank(b) || a.dataset.position - b.dataset.position);
  document.querySelector("main").append(...cards);
}

// Show only the cards that match both the chosen outcome and the search text.
function applyFilters() {
  const wanted = search.value.toLowerCase();
  for (const button of filters) button.setAttribute("aria-pressed", button.dataset.filter === outcome);
  for (const card of cards) {
    const isNamed = card.querySelector("h2").textContent.toLowerCase().includes(wanted);
    card.hidden = !isNamed || (outcome !== "" && card.dataset.outcome !== outcome);
  }
  noMatch.hidden = shownCards().length > 0;
  scrollTo(0, 0);
}

// Move all sliders of a card, so that this percentage of each picture, from the left, shows the input.
function setSplit(card, percent) {
  const split = clamp(percent, 0, 100);
  card.style.setProperty("--split", `${split}%`);
  for (const slider of all("input", card)) slider.value = split;
}

// Return the position of a card's sliders, in percent.
function splitOf(card) {
  return Number(card.querySelector("input")?.value ?? 50);
}

// Return the card that the keys act on: the focused one if it is in sight, or else the first whose middle has not
// scrolled off the top.
function currentCard() {
  const top = Math.max(0, nav.getBoundingClientRect().bottom);
  const focused = document.activeElement.closest("article");
  const box = focused?.getBoundingClientRect();
  if (box && box.bottom > top && box.top < innerHeight) return focused;
  return shownCards().find((card) => {
    const { y, height } = card.getBoundingClientRect();
    return y + height / 2 > top;
  });
}

function focusCard(card) {
  card?.focus({ preventScroll: true });
  card?.scrollIntoView({ block: isGrid() ? "nearest" : "start" });
}

// Move the focus by a number of cards. At the top of the page, the first key press only focuses the given card.
function moveFocus(card, by) {
  const shown = shownCards();
  const isFirstPress = !card.contains(document.activeElement) && scrollY === 0;
  focusCard(shown[clamp(shown.indexOf(card) + (isFirstPress ? 0 : by), 0, shown.length - 1)]);
}

// Switch between the grid and the list, and keep the given card in sight.
function showGrid(on, card) {
  root.classList.toggle("grid", on);
  grid.setAttribute("aria-pressed", on);
  loupe.hidden = true;
  if (card && (scrollY > 0 || !on)) focusCard(card);
}

// Copy the command beside a button to the clipboard.
async function copy(button) {
  const code = button.previousElementSibling;
  try {
    await navigator.clipboard.writeText(code.textContent);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Copy"), 1500);
  } catch {
    getSelection().selectAllChildren(code); // The clipboard is unavailable, so the text is selected for Ctrl-C.
  }
}

// Return the action of each key on a card. The arrows act differently in the grid and in the list.
function keyActions(card) {
  const common = {
    j: () => moveFocus(card, 1),
    k: () => moveFocus(card, -1),
    g: () => showGrid(!isGrid(), card),
  };
  if (isGrid()) {
    const columns = getComputedStyle(card.parentElement).gridTemplateColumns.split(" ").length;
    const [ArrowDown, ArrowUp] = [() => moveFocus(card, columns), () => moveFocus(card, -columns)];
    return { ...common, ArrowDown, ArrowUp, ArrowRight: common.j, ArrowLeft: common.k, Enter: common.g };
  }
  return {
    ...common,
    ArrowDown: common.j,
    ArrowUp: common.k,
    ArrowLeft: () => setSplit(card, splitOf(card) - 10),
    ArrowRight: () => setSplit(card, splitOf(card) + 10),
    " ": () => setSplit(card, splitOf(card) === 100 ? 0 : 100),
    m: () => root.classList.toggle("show-overlay"),
    l: toggleLoupe,
  };
}

addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (event.ctrlKey || event.metaKey || event.altKey || target.matches("select")) return;
  if (target === search) {
    if (key === "Enter") focusCard(shownCards()[0]);
    return;
  }
  if (target.matches("button, a") && (key === " " || key === "Enter")) return;
  const card = currentCard();
  if (key === "/") search.focus();
  else if (/^\d$/.test(key)) filters[key]?.click();
  else if (card && Object.hasOwn(keyActions(card), key)) keyActions(card)[key]();
  else return;
  event.preventDefault();
});

addEventListener("click", ({ target, detail }) => {
  const button = target.closest("button");
  // A button gives up the focus after a mouse click, so that the space bar flips the picture and does not click again.
  if (detail > 0) button?.blur();
  if (button === grid) showGrid(!isGrid(), currentCard());
  else if (button === theme) root.classList.toggle("dark");
  else if (filters.includes(button)) {
    outcome = button.dataset.filter;
    applyFilters();
  } else if (button?.matches(".copy")) copy(button);
  else if (button?.matches(".overlay-toggle")) root.classList.toggle("show-overlay");
  else if (isGrid() && target.closest("article")) showGrid(false, target.closest("article"));
});

addEventListener("input", ({ target }) => {
  if (target === search) applyFilters();
  else if (target === order) sortCards();
  else if (target.matches(".pair input")) setSplit(target.closest("article"), Number(target.value));
});

// A menu that the pointer opened gives up the focus after a choice, so that the arrow keys do not change it again.
let pointedAt = null;
addEventListener("pointerdown", ({ target }) => (pointedAt = target));
addEventListener("change", ({ target }) => target.matches("select") && target === pointedAt && target.blur());

// Return the width and the height of a pair's picture, in pixels of the image.
function sizeOf(pair) {
  return ["--w", "--h"].map((name) => Number(pair.style.getPropertyValue(name)));
}

// Return the [x, y] in the image that lies under a pointer. The pair may show it reduced or enlarged.
function placeIn(pair, { clientX, clientY }) {
  const box = pair.getBoundingClientRect();
  const shares = [(clientX - box.x) / box.width, (clientY - box.y) / box.height];
  return sizeOf(pair).map((length, axis) => length * clamp(shares[axis], 0, 1));
}

// A drag on the whole frame draws a region if the card takes one, unless it starts on the divider. Any other drag
// moves the slider.
addEventListener("pointerdown", (start) => {
  const pair = start.target.closest(".pair");
  if (!pair || isGrid() || start.button !== 0 || !start.isPrimary) return;
  const card = pair.closest("article");
  const draws = pair.matches(".whole") && card.querySelector(".region-hint") && !start.target.closest(".divider");
  const slide = (event) => setSplit(card, (100 * placeIn(pair, event)[0]) / sizeOf(pair)[0]);
  const drag = draws ? regionDrag(pair, start) : { move: slide, end: slide, cancel() {} };
  pair.setPointerCapture(start.pointerId);
  pair.onpointermove = drag.move;
  pair.onpointerup = start.target.matches(".marker") && !draws ? null : drag.end;
  pair.onpointercancel = drag.cancel; // The browser has taken the touch for scrolling.
  pair.onlostpointercapture = () => (pair.onpointermove = pair.onpointerup = pair.onpointercancel = null);
});

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
prefersDark.onchange = () => root.classList.toggle("dark", prefersDark.matches);
prefersDark.onchange();

// The style sheet needs the height of the sticky bar, so that a card is not scrolled underneath it.
new ResizeObserver(() => {
  const isStuck = getComputedStyle(nav).position === "sticky";
  root.style.setProperty("--nav", `${isStuck ? nav.offsetHeight : 8}px`);
}).observe(nav);
