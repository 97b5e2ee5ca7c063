export function mountDetails() {}
