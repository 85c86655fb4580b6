package graph

import (
	"encoding/json"
	"math"

	"github.com/rppm/rppm/internal/store"
)

// TrailDropped returns the revision up to which the trail has been pruned, or 0. If that is
// past some revision, the trail can no longer show that nothing has changed since then.
func (v *View) TrailDropped() uint64 {
	v.DependOn(store.Note{Kind: store.NoteTrail, Key: store.DroppedKey}.Topic())
	var last store.Mark
	if text := v.Note(store.NoteTrail, store.DroppedKey); text != "" && json.Unmarshal([]byte(text), &last) != nil {
		return math.MaxUint64
	}
	return last.Revision
}
