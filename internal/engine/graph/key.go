package graph

import (
	"fmt"
	"strings"
	"sync"

	"github.com/rppm/rppm/internal/schema"
)

// A Key is a label and a direction. From the top bit down it holds the label's
// kind, the direction and the label's number, so allowed(*) is a range of keys.
type Key uint32

const (
	numberBits     = 19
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
)

var historyKinds = map[string]Key{
	schema.Allowed: kindAllowed, schema.Denied: kindDenied,
	schema.Interested: kindInterested, schema.Blocked: kindBlocked,
}

// labels numbers labels for the whole process, so that a compiled policy fits every graph.
var labels = struct {
	sync.RWMutex
	keys  map[string]Key
	names []string
}{keys: map[string]Key{}}

// FindKey returns the forward key of a label, if anything has used the label.
func FindKey(label string) (Key, bool) {
	labels.RLock()
	defer labels.RUnlock()
	key, found := labels.keys[label]
	return key, found
}

// KeyOf returns the forward key of a label, which may be a history wildcard.
func KeyOf(label string) (Key, error) {
	if key, found := FindKey(label); found {
		return key, nil
	}
	word, argument, isHistory := schema.SplitHistoryLabel(label)
	if isHistory && argument == schema.Any {
		return historyKinds[word] | anyNumber, nil
	}
	labels.Lock()
	defer labels.Unlock()
	key, found := labels.keys[label]
	if !found {
		if len(labels.names) == int(anyNumber) {
			return 0, fmt.Errorf("cannot add label %q: the limit is %d labels in memory", label, anyNumber)
		}
		label = strings.Clone(label)
		key = historyKinds[word] | Key(len(labels.names))
		labels.keys[label], labels.names = key, append(labels.names, label)
	}
	return key, nil
}

// maxRequestLabels stops clients that choose their own actions, under a policy that reads
// allowed(*) or denied(*), long before the labels that policies and stores need run out.
const maxRequestLabels = 100_000

// AdmitLabel reports whether a decision may put this label into memory.
func AdmitLabel(label string) error {
	labels.RLock()
	defer labels.RUnlock()
	if _, found := labels.keys[label]; !found && len(labels.names) >= maxRequestLabels {
		return fmt.Errorf("cannot record %s: the limit is %d different actions in the history that the policy reads", label, maxRequestLabels)
	}
	return nil
}

// Label returns the label of a key that is not a wildcard.
func (k Key) Label() string {
	labels.RLock()
	defer labels.RUnlock()
	return labels.names[k&anyNumber]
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
