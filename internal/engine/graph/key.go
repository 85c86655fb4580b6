package graph

import (
	"github.com/rppm/rppm/internal/schema"
)

// A Key is a label and a direction. From the top bit down it holds the label's
// kind, the direction and the label's number, so allowed(*) is a range of keys.
type Key uint32

const (
	numberBits     = 18
	anyNumber  Key = 1<<numberBits - 1
	backward   Key = 1 << numberBits
	kindShift      = numberBits + 1
)

const (
	kindRelationship Key = iota << kindShift
	kindMisfit           // a stored relationship that the model does not admit: listed, never walked
	kindAllowed
	kindDenied
	kindInterested
	kindBlocked
	kindSucceeded
)

var historyKinds = map[string]Key{
	schema.Allowed: kindAllowed, schema.Denied: kindDenied,
	schema.Interested: kindInterested, schema.Blocked: kindBlocked, schema.Succeeded: kindSucceeded,
}

// Reverse returns the key for the other direction.
func (k Key) Reverse() Key { return k ^ backward }

// Backward reports whether the key runs against its edges.
func (k Key) Backward() bool { return k&backward != 0 }

// IsHistory tells history from relationships.
func (k Key) IsHistory() bool { return k >= kindAllowed }

// IsMisfit reports whether the key is for relationships that the model does not admit.
func (k Key) IsMisfit() bool { return k.kind() == kindMisfit }

// Fitting returns the form of a relationship's key for edges that fit the model, or do not.
func (k Key) Fitting(fits bool) Key {
	if fits {
		return k &^ kindMisfit
	}
	return k | kindMisfit
}

func (k Key) kind() Key     { return k &^ (backward | anyNumber) }
func (k Key) wildcard() Key { return k | anyNumber }

// bounds returns the range [low, high) of the halves that k covers.
func (k Key) bounds() (low, high Half) {
	if k == k.wildcard() {
		return NewHalf(k&^anyNumber, 0), NewHalf(k+1, 0)
	}
	return NewHalf(k, 0), NewHalf(k+1, 0)
}
