export function mountCanvas() {}
