/**
 * What can be done on the canvas, for the help sheet. Where there is no such way, the text is
 * empty.
 */

/** @type {{mouse: string, keys: string, does: string}[]} */
export const GESTURES = [
  { mouse: "Double-click on empty canvas", keys: "N", does: "Add a node" },
  {
    mouse: "Drag from a node's handle, or Shift-drag",
    keys: "B, choose a node, Enter",
    does: "Add a branch",
  },
  { mouse: "The same, ending on the same node", keys: "B, Enter", does: "Add a self-loop" },
  { mouse: "Double-click on a node or a branch", keys: "Enter or F2", does: "Edit its text" },
  { mouse: "Click", keys: "Tab, Shift+Tab, Home, End", does: "Select a node or a branch" },
  { mouse: "Shift-click, or drag a box", keys: "Space, then Tab", does: "Select several" },
  { mouse: "", keys: "Ctrl+A", does: "Select all" },
  { mouse: "Source and Target in the details", keys: "S, T", does: "Mark a source or a target" },
  { mouse: "Drag a node; with Alt, off the grid", keys: "Arrows", does: "Move nodes" },
  { mouse: "Drag a branch", keys: "Arrows", does: "Bend it, or turn a self-loop" },
  { mouse: "Drag a label", keys: "Shift+Arrows", does: "Slide it along its branch" },
  {
    mouse: "The card at the right",
    keys: "D, then Escape",
    does: "Edit details: clocks and costs",
  },
  { mouse: "Reduce, at the top left", keys: "R", does: "Reduce the graph by a step" },
  { mouse: "The bin in the details", keys: "Delete", does: "Delete" },
  { mouse: "", keys: "Ctrl+C, Ctrl+X, Ctrl+V, Ctrl+D", does: "Copy, cut, paste, duplicate" },
  { mouse: "", keys: "Ctrl+Z, Ctrl+Shift+Z", does: "Undo, redo" },
  { mouse: "Scroll, or Space-drag", keys: "Ctrl+Arrows", does: "Pan" },
  { mouse: "Ctrl+scroll, or pinch", keys: "+, -, F", does: "Zoom in, zoom out, fit to view" },
  { mouse: "Tidy up, at the bottom left", keys: "L", does: "Lay the graph out afresh" },
  { mouse: "", keys: "Escape", does: "Cancel a drag, or select nothing" },
];
