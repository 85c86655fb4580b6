package store

import "errors"

// ErrPrecondition means that a write expected a relationship that is not there, or found one that it did not expect.
var ErrPrecondition = errors.New("nothing was written")
