export function mountParameters() {}
