export enum Outcome {
  pending,
  fulfilled,
  rejected,
  cancelled,
}

/** How a future fails: rejected or cancelled, and with what. */
export interface Failure {
  readonly outcome: Outcome;
  readonly error: unknown;
}
