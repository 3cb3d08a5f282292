// A value's facts and uses, in a box that stays on the screen and that the pointer and the keyboard can enter.

// In milliseconds. A pointer that only passes by neither opens nor closes it.
const HOVER_DELAY = 250;
const SCREEN_MARGIN = 8;

const tooltip = { box: byId("tooltip"), value: null, timer: null };

function markValue(name) {
  for (const value of byId("rows").querySelectorAll(".value")) value.classList.toggle("marked", value.textContent === name);
}

function hideTooltip() {
  clearTimeout(tooltip.timer);
  const hadFocus = tooltip.box.contains(document.activeElement);
  tooltip.box.hidden = true;
  tooltip.value = null;
  markValue(null);
  if (hadFocus) focusListing();
}

function showTooltip(value) {
  clearTimeout(tooltip.timer);
  if (value === tooltip.value) return;
  hideTooltip();
  if (!value?.isConnected) return;
  tooltip.value = value;
  markValue(value.textContent);
  tooltip.box.replaceChildren(...describeValue(view, value.textContent, sideOf(value)));
  tooltip.box.hidden = false;
  tooltip.box.scrollTop = 0;
  placeTooltip();
}

// Below its value if it fits, else where there is most room. What does not fit there scrolls.
function placeTooltip() {
  const { box, value } = tooltip;
  const { clientWidth, clientHeight } = document.documentElement;
  const around = value.getBoundingClientRect();
  const [above, below] = [around.top - SCREEN_MARGIN, clientHeight - around.bottom - SCREEN_MARGIN];
  box.style.cssText = "left: 0; top: 0";
  const isBelow = box.offsetHeight <= below || below >= above;
  box.style.cssText = isBelow
    ? `top: ${around.bottom}px; max-height: ${below}px; left: 0`
    : `bottom: ${clientHeight - around.top}px; max-height: ${above}px; left: 0`;
  // A list that is extended must not make it wider.
  box.style.width = `${box.offsetWidth + 1}px`;
  box.style.left = `${clamp(around.left, SCREEN_MARGIN, clientWidth - box.offsetWidth - SCREEN_MARGIN)}px`;
}

// After a scroll. The value that has the focus keeps it, since to get the focus is what scrolls.
function followTooltip() {
  if (tooltip.value && tooltip.value === document.activeElement && isInSight(tooltip.value)) placeTooltip();
  else if (tooltip.value) hideTooltip();
}

function hoverOver(target) {
  clearTimeout(tooltip.timer);
  if (tooltip.box.contains(target)) return;
  tooltip.timer = setTimeout(() => showTooltip(target?.closest(".value") ?? null), HOVER_DELAY);
}

// A row that scrolls under a resting pointer is not hovered over, so this is no `mouseover`.
byId("function").addEventListener("mousemove", ({ target }) => hoverOver(target));
byId("function").addEventListener("mouseleave", () => hoverOver(null));
byId("function").addEventListener("focusin", ({ target }) => {
  // A click is to select a line, and leaves the tooltip to the pointer.
  if (tooltip.box.contains(target) || target.matches(".value:active")) return;
  if (target.matches(".value")) revealValue(target);
  showTooltip(target.closest(".value"));
});
byId("rows").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !event.target.matches(".value")) return;
  showTooltip(event.target);
  tooltip.box.focus();
});

