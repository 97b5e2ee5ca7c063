export function mountResults() {}
