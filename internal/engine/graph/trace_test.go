package graph

import (
	"slices"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
)

func conflicts(basis store.Basis, recorded store.Relationship) bool {
	batch := store.Batch{Record: []store.Record{{Relationship: recorded}}}
	return slices.ContainsFunc(batch.Touches(), func(topic store.Topic) bool { return slices.Contains(basis, topic) })
}

func TestAReadOfAWildcardConflictsWithJustThatKindOfHistory(t *testing.T) {
	for read := range historyKinds {
		for _, backward := range []bool{false, true} {
			d := NewDraft(nil).Fork()
			node, key, spelling := d.Mention("n:a"), Must(d.Labels.Key(read+"(*)"))(t), read+"(*)"
			if backward {
				key, spelling = key.Reverse(), "^"+spelling
			}
			Equal(t, d.Labels.Spell(key), spelling)
			d.StartTrace()
			d.AppendRuns(nil, node, key)
			basis := d.EndTrace()
			for written := range historyKinds {
				label := written + "(new)"
				Equal(t, conflicts(basis, store.Relationship{From: "n:a", Label: label, To: "n:b"}), written == read && !backward)
				Equal(t, conflicts(basis, store.Relationship{From: "n:b", Label: label, To: "n:a"}), written == read && backward)
			}
		}
	}
}

func TestScratchDraftsThatGiveTwoEntitiesOneNumberTraceBoth(t *testing.T) {
	d := NewDraft(nil).Fork()
	key := Must(d.Labels.Key("allowed(x)"))(t)
	entities := []string{"n:a", "n:b"}
	d.StartTrace()
	for _, entity := range entities {
		scratch := d.Scratch()
		var node Node
		OK(t, scratch.Untraced(func() error {
			node = scratch.Mention(entity)
			return nil
		}))
		Equal(t, node, 0)
		scratch.AppendRuns(nil, node, key)
	}
	basis := d.EndTrace()
	for _, entity := range entities {
		Equal(t, conflicts(basis, store.Relationship{From: entity, Label: "allowed(x)", To: "n:c"}), true)
	}
}
