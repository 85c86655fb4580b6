// Package ask forwards to package eval.
package ask

import "github.com/rppm/rppm/internal/eval"

// These are eval's.
type (
	Manner           = eval.Options
	Unsettled        = eval.Unsettled
	Requirement      = eval.Requirement
	Path             = eval.Path
	PostCheck        = eval.PostCheck
	AnonymousSubject = string
	RegoDigest       = string
)

// OtherActions is eval's.
const OtherActions = eval.OtherActions

// ErrReadsRequest is eval's.
var ErrReadsRequest = eval.ErrReadsRequest
