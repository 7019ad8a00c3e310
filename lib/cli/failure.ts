/** Ends the command with this message and no stack, since the fault is not in Bobbin. */
export class Failure extends Error {}
