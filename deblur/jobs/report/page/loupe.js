
// The loupe shows the place under the pointer at 100 %, before and after, from the tiles of the card's picture.
const loupe = byId("loupe");
const LOUPE_GAP = 28; // The loupe stays this many pixels from the pointer, so that it does not hide the place.
let isLoupeOn = true;

function toggleLoupe() {
  isLoupeOn = !isLoupeOn;
  loupe.hidden = true;
}

// Fill one half of the loupe with the tiles around a place. Tiles out of sight are not named, and so are not loaded.
function fillPane(pane, pair, tiles, [x, y]) {
  const [left, top] = [Math.floor(pane.clientWidth / 2) - x, Math.floor(pane.clientHeight / 2) - y];
  const layers = tiles.flatMap((row, rowIndex) =>
    row.flatMap((tile, columnIndex) => {
      const [tileLeft, tileTop] = [left + columnIndex * tiles[0][0].width, top + rowIndex * tiles[0][0].height];
      const isInSight =
        tileLeft < pane.clientWidth && tileTop < pane.clientHeight && tileLeft > -tile.width && tileTop > -tile.height;
      return isInSight ? [[`url("${pair.dataset.folder}/${tile[pane.dataset.side]}")`, `${tileLeft}px ${tileTop}px`]] : [];
    }),
  );
  pane.style.backgroundImage = layers.map(([image]) => image).join();
  pane.style.backgroundPosition = layers.map(([, position]) => position).join();
}

// Show the loupe for the place under a pointer: above the pointer if there is room, and otherwise below it.
function showLoupe(pair, pointer) {
  const tiles = JSON.parse(pair.dataset.tiles);
  const place = placeIn(pair, pointer).map((value, axis) => Math.min(Math.floor(value), sizeOf(pair)[axis] - 1));
  const [before, after, label] = loupe.children;
  loupe.hidden = false;
  before.hidden = !pair.querySelector(".before");
  for (const pane of [before, after]) if (!pane.hidden) fillPane(pane, pair, tiles, place);
  label.textContent = `100 % at ${place.join(", ")}`;
  const { offsetWidth: width, offsetHeight: height } = loupe;
  const above = pointer.clientY - LOUPE_GAP - height;
  loupe.style.left = `${Math.round(clamp(pointer.clientX - width / 2, 0, root.clientWidth - width))}px`;
  loupe.style.top = `${Math.round(above < 0 ? pointer.clientY + LOUPE_GAP : above)}px`;
}

// The loupe is hidden during a drag, which needs the whole picture in sight. A touch leaves it where it was tapped.
function followPointer(event) {
  const pair = event.target.closest?.("[data-tiles]");
  if (pair && isLoupeOn && !isGrid() && !event.buttons) showLoupe(pair, event);
  else loupe.hidden = true;
}

for (const type of ["pointermove", "pointerup"]) addEventListener(type, followPointer);
for (const type of ["scroll", "resize"]) addEventListener(type, () => (loupe.hidden = true));
root.addEventListener("mouseleave", () => (loupe.hidden = true));

// The marker is a button, so that the keyboard can reach the least trusted spot too.
addEventListener("click", ({ target, detail }) => {
  if (detail > 0 || !target.matches(".marker")) return;
  const { x, y, width, height } = target.getBoundingClientRect();
  showLoupe(target.closest(".pair"), { clientX: x + width / 2, clientY: y + height / 2 });
});
