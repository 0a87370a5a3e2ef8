
// The controls of a card change the --region and --strength of its command. commands.py describes the command's parts.
const MIN_DRAG = 8; // A drag that covers fewer pixels of the screen, in either direction, is a click.
const partsOfCard = new Map(all(".controls").map((each) => [each.closest("article"), JSON.parse(each.dataset.parts)]));

// Outline a region, [x, y, width, height] in pixels of the image, on a card's picture. null removes the outline.
function outlineRegion(card, region) {
  const outline = card.querySelector(".region");
  outline.hidden = card.querySelector(".clear-region").hidden = !region;
  region?.forEach((value, index) => outline.style.setProperty(["--x", "--y", "--sw", "--sh"][index], value));
}

// Give one flag of a card's command a value, or remove the flag if the value is null.
function setFlag(card, name, value) {
  const parts = partsOfCard.get(card);
  const code = card.querySelector(".command code");
  parts.original ??= code.textContent;
  parts.flags[name] = value;
  const flags = ["region", "strength"].filter((each) => parts.flags[each]).map((each) => `--${each} ${parts.flags[each]}`);
  code.textContent = [parts.head, ...flags].join(" ") + parts.tail;
  card.querySelector(".changed").hidden = code.textContent === parts.original;
}

// Set the region of a card. If its run had one, clearing it needs "auto", since a config may set that region again.
function setRegion(card, region) {
  const parts = partsOfCard.get(card);
  parts.shownRegion = region;
  outlineRegion(card, region);
  setFlag(card, "region", region ? region.join() : parts.region && "auto");
}

// Return the handlers of a drag that draws a region on a pair, from the pointer event that starts it.
function regionDrag(pair, start) {
  const card = pair.closest("article");
  const corner = placeIn(pair, start).map(Math.round);
  const cancel = () => outlineRegion(card, partsOfCard.get(card).shownRegion);
  const regionTo = (event) => {
    const opposite = placeIn(pair, event).map(Math.round);
    const sides = corner.map((value, axis) => Math.abs(value - opposite[axis]));
    const scale = pair.clientWidth / sizeOf(pair)[0];
    const isBox = sides.every((side) => side * scale >= MIN_DRAG);
    return isBox ? [...corner.map((value, axis) => Math.min(value, opposite[axis])), ...sides] : null;
  };
  return {
    move: (event) => (regionTo(event) ? outlineRegion(card, regionTo(event)) : cancel()),
    end: (event) => (regionTo(event) ? setRegion(card, regionTo(event)) : cancel()),
    cancel,
  };
}

for (const [card, parts] of partsOfCard) {
  parts.shownRegion = parts.region;
  if (card.querySelector(".region-hint")) outlineRegion(card, parts.region);
  card.querySelector(".clear-region")?.addEventListener("click", () => setRegion(card, null));
  card.querySelector("select")?.addEventListener("input", ({ target }) => setFlag(card, "strength", target.value));
}
