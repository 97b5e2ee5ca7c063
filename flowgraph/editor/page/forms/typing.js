export function editText() {}
