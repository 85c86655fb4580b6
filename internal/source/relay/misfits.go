package relay

import (
	"maps"
	"slices"

	"github.com/rppm/rppm/internal/source"
)

// misfits are the edges that the relay's model does not admit. Its graph lacks them, and a receiver's model may make one a ban.
type misfits struct {
	byKey map[string]string // their records
	list  []string          // the same, shared by the copies under way; nil after a change
}

type misfitChange struct {
	key, record string
	held        bool
}

func misfitChangeOf(h source.Holding) misfitChange {
	record := string(appendRecord(nil, h))
	keyBytes := keyHeadBytes + len(h.From) + len(h.Label) + len(h.To)
	return misfitChange{key: record[:keyBytes], record: record, held: len(h.Copies) > 0}
}

func (m *misfits) apply(changes []misfitChange) {
	if m.byKey == nil {
		m.byKey = map[string]string{}
	}
	for _, change := range changes {
		m.list = nil
		if change.held {
			m.byKey[change.key] = change.record
		} else {
			delete(m.byKey, change.key)
		}
	}
}

// records returns a list that never changes.
func (m *misfits) records() []string {
	if m.list == nil {
		m.list = slices.Collect(maps.Values(m.byKey))
	}
	return m.list
}
