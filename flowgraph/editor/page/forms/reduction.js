export function mountReduction() {}
