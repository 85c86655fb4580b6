package eval

import (
	"context"
	"errors"
)

// A PostCheck is a pdp.PostCheck. In an audit, which has no request, it may fail with ErrReadsRequest.
type PostCheck = func(ctx context.Context, subject, object, action string, principals []string) (bool, error)

// ErrReadsRequest is the error of a post-check that cannot answer without the request itself.
// Its text is what a listing shows that such a grant depends on.
var ErrReadsRequest = errors.New("Rego")

// OtherActions stands in an audit for every action that the configuration does not name.
const OtherActions = "*"
