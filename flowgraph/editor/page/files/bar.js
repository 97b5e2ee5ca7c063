export function mountFiles() {}
