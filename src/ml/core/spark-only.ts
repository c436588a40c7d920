/** The description of a parameter that tunes Spark's execution and not its result. Taking it lets a script port unchanged. */
export const NO_EFFECT = 'accepted as in Spark, and has no effect';
