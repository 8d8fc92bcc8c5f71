/** A `Response` with one of these refuses even an empty body. */
export const BODILESS_STATUSES = [204, 205, 304];
