package store

import "errors"

// ErrPrecondition is now pip.ErrPrecondition.
var ErrPrecondition = errors.New("nothing was written")
