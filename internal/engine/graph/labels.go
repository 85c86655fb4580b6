package graph

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/rppm/rppm/internal/schema"
)

// Labels numbers the labels of one graph. It only grows, so a key means the same in every view of that graph.
type Labels struct {
	mu    sync.RWMutex
	keys  map[string]Key
	names []string
}

// NewLabels returns an empty table.
func NewLabels() *Labels { return &Labels{keys: map[string]Key{}} }

func (l *Labels) clone() *Labels {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return &Labels{keys: maps.Clone(l.keys), names: slices.Clone(l.names)}
}

// Find returns the forward key of a label, if anything has used the label.
func (l *Labels) Find(label string) (Key, bool) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	key, found := l.keys[label]
	return key, found
}

// Key returns the forward key of a label, which may be a history wildcard.
func (l *Labels) Key(label string) (Key, error) {
	if key, found := l.Find(label); found {
		return key, nil
	}
	word, argument, isHistory := schema.SplitHistoryLabel(label)
	if isHistory && argument == schema.Any {
		return historyKinds[word] | anyNumber, nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	key, found := l.keys[label]
	if !found {
		if len(l.names) == int(anyNumber) {
			return 0, fmt.Errorf("cannot add label %q: the limit is %d labels in memory", label, anyNumber)
		}
		label = strings.Clone(label)
		key = historyKinds[word] | Key(len(l.names))
		l.keys[label], l.names = key, append(l.names, label)
	}
	return key, nil
}

// maxRequestLabels stops clients that choose their own actions, under a policy that reads
// allowed(*) or denied(*), long before the labels that policies and stores need run out.
const maxRequestLabels = 100_000

// Admit reports whether a decision may put this label into memory.
func (l *Labels) Admit(label string) error {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if _, found := l.keys[label]; !found && len(l.names) >= maxRequestLabels {
		return fmt.Errorf("cannot record %s: the limit is %d different actions in the history that the policy reads", label, maxRequestLabels)
	}
	return nil
}

// Name returns the label of a key that is not a wildcard.
func (l *Labels) Name(k Key) string {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.names[k&anyNumber]
}
