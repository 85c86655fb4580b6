package sqlsource

import (
	"context"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"sync"
)

// A shape is what the catalog says of the tables, as far as that can change their rows with no word in the stream.
// It is never changed once it has been read.
type shape struct {
	Digest string
	// Common stands for the tables' names, the publication's options, and the enums in use.
	Common             string
	AllTables, ViaRoot bool
	// Relations are in order of their table, and then from the top down.
	Relations []*relationShape
}

// A relationShape describes one of the source's tables, or a partition or an ancestor of it.
type relationShape struct {
	relationKey
	Parent                 uint32 // of a partition below the table
	Depth                  int    // 0 for the table itself, and less for an ancestor
	Partition, Partitioned bool

	// Fixed stands for its link to its parent, and for which columns are in use.
	Fixed string
	// Entry and SchemaEntry stand for its place in the publication, by name and through its schema. Either may be empty.
	Entry, SchemaEntry string
	// File is at first equal to OID. It changes when the relation is truncated or rewritten, or stops being logged.
	File uint32
	// BornIn is the transaction that made it, if it has been a partition ever since. Otherwise it is 0.
	BornIn uint32

	// Stamps changes with any change to a column in use, even a harmless one such as a new default.
	Stamps string
	Types  map[string]uint32 // of the columns in use
	// Leading names the columns up to the last that is in use.
	Leading []string
}

type relationKey struct {
	Table int // its place in the plan
	OID   uint32
}

// equals disregards the digest, which also covers columns that are not in use, rights and the like.
func (s *shape) equals(other *shape) bool {
	return s.Common == other.Common && reflect.DeepEqual(s.Relations, other.Relations)
}

// feeding returns a relation's part in each table that its rows belong to.
func (s *shape) feeding(oid uint32) (parts []*relationShape) {
	for _, r := range s.Relations {
		if r.OID == oid && r.Depth >= 0 {
			parts = append(parts, r)
		}
	}
	return parts
}

// mayBeFedBy also allows for a partition that is newer than the shape.
func (s *shape) mayBeFedBy(oid uint32) bool {
	return slices.ContainsFunc(s.Relations, func(r *relationShape) bool { return r.Depth >= 0 && (r.OID == oid || r.Partitioned) })
}

func (s *shape) root(table int) *relationShape {
	at := slices.IndexFunc(s.Relations, func(r *relationShape) bool { return r.Table == table && r.Depth == 0 })
	return s.Relations[at]
}

func (s *shape) byKey() map[relationKey]*relationShape {
	index := make(map[relationKey]*relationShape, len(s.Relations))
	for _, r := range s.Relations {
		index[r.relationKey] = r
	}
	return index
}

// streamedUntil reports whether the stream has had every change to the rows of the relations in s, up to a later shape.
func (s *shape) streamedUntil(later *shape) bool {
	index := later.byKey()
	for _, was := range s.Relations {
		is := index[was.relationKey]
		if is == nil || is.Fixed != was.Fixed || is.Entry != was.Entry || is.SchemaEntry != was.SchemaEntry {
			return false
		}
		// A table that the publication names cannot stop being logged, and the stream tells of a TRUNCATE, unless it is
		// a partition that is sent as its root. So if no column in use was altered, a rewrite has kept their values,
		// as VACUUM FULL or a new serial column does.
		sentAsRoot := is.Partition && s.ViaRoot
		rewriteKeepsRows := is.Entry != "" && !sentAsRoot && is.Stamps == was.Stamps
		if is.File != was.File && !rewriteKeepsRows {
			return false
		}
	}
	return s.Common == later.Common
}

// A shapeWatch is a session's knowledge of the catalog. Rounds and the stream both bring it up to date.
type shapeWatch struct {
	// firstShape is the shape that the copy was taken under.
	firstShape *shape

	// shapeMu guards the rest. It is taken before controlMu.
	shapeMu sync.Mutex
	shape   *shape
	// passedOver has the relations whose rows the stream has dropped, as being of no table of ours.
	passedOver map[uint32]bool
	// doubtfulUpTo has, for a new partition, the last transaction whose rows in it cannot be relied on.
	doubtfulUpTo map[uint32]uint32
}

func (l *liveSession) readShape(ctx context.Context) (*shape, error) {
	row, err := l.ask(ctx, shapeStatement)
	if err != nil {
		return nil, err
	}
	var now shape
	return &now, json.Unmarshal([]byte(row[0]), &now)
}

// checkShape returns errReshaped unless the copy and the stream still add up to what a SELECT would give.
func (l *liveSession) checkShape(ctx context.Context) error {
	l.shapeMu.Lock()
	defer l.shapeMu.Unlock()
	digest, err := l.ask(ctx, digestStatement)
	if err != nil || digest[0] == l.shape.Digest {
		return err
	}
	now, err := l.readShape(ctx)
	if err != nil {
		return err
	}
	if !l.shape.streamedUntil(now) {
		return errReshaped
	}
	l.controlMu.Lock()
	defer l.controlMu.Unlock()
	if err := l.inspectAgain(ctx); err != nil {
		return err
	}
	if err := l.adoptPartitions(ctx, now); err != nil {
		return err
	}
	l.shape = now
	return nil
}

// inspectAgain returns errReshaped if a new session would refuse the tables, or read them in another way.
func (l *liveSession) inspectAgain(ctx context.Context) error {
	tables, err := l.control.inspect(ctx, l.Plan)
	if isRefusal(err) {
		return errReshaped
	}
	if err != nil {
		return err
	}
	alike := func(a, b *liveTable) bool {
		return a.layout.Version == b.layout.Version && slices.Equal(a.layout.Key, b.layout.Key)
	}
	if !slices.EqualFunc(tables, l.tables, alike) {
		return errReshaped
	}
	return nil
}

// adoptPartitions returns errReshaped unless the stream brings every row of each partition that is new in a shape.
func (l *liveSession) adoptPartitions(ctx context.Context, now *shape) error {
	known := l.shape.byKey()
	published := map[relationKey]bool{} // whether a partition is published from the moment when it comes below this relation
	publishedAbove := map[int]bool{}    // the same, for all of a table
	born := map[relationKey]bool{}      // whether a new partition has been in the table since it was made
	for _, r := range now.Relations {
		parent := relationKey{r.Table, r.Parent}
		inherited := now.AllTables || publishedAbove[r.Table] || published[parent]
		published[r.relationKey] = inherited || r.Entry != "" || r.SchemaEntry != ""
		if r.Depth < 0 {
			publishedAbove[r.Table] = published[r.relationKey]
		}
		if known[r.relationKey] != nil {
			continue
		}

		born[r.relationKey] = r.BornIn != 0 && (known[parent] != nil || born[parent])
		switch {
		case !inherited || l.passedOver[r.OID]:
			return errReshaped
		case r.Partitioned:
		case !born[r.relationKey] || r.File != r.OID:
			if err := l.adoptIfEmpty(ctx, r.OID); err != nil {
				return err
			}
		case now.ViaRoot:
			// The transaction that made it could truncate it in place. The stream would not say so, and File would not change.
			l.doubtfulUpTo[r.OID] = r.BornIn
		}
	}
	return nil
}

// adoptIfEmpty is for a partition that may have brought rows with it.
func (l *liveSession) adoptIfEmpty(ctx context.Context, oid uint32) error {
	if l.control.isVersion14() {
		// Once its stream has passed over a table as unpublished, it goes on doing so after the table is attached.
		return errReshaped
	}
	var empty *struct{ NextXID uint64 }
	const emptySQL = `SELECT (SELECT json_build_object('NextXID', pg_snapshot_xmax(pg_current_snapshot())::text::bigint)
		WHERE pg_relation_size(%d) = 0)`
	// This waits for a lock on the partition, so it can fail while all else is well.
	if err := l.control.decode(ctx, fmt.Sprintf(emptySQL, oid), &empty); err != nil || empty == nil {
		return errReshaped
	}
	l.doubtfulUpTo[oid] = uint32(empty.NextXID - 1)
	return nil
}

// partsOf returns the latest shape, and a relation's parts in it. If there are none, its rows may be dropped from now on.
func (w *shapeWatch) partsOf(oid uint32) (*shape, []*relationShape) {
	w.shapeMu.Lock()
	defer w.shapeMu.Unlock()
	parts := w.shape.feeding(oid)
	if len(parts) == 0 {
		w.passedOver[oid] = true
	}
	return w.shape, parts
}

// doubts is asked about the first transaction that wrote to a relation. Each later one also committed later, so it is sound.
func (w *shapeWatch) doubts(oid, xid uint32) bool {
	w.shapeMu.Lock()
	defer w.shapeMu.Unlock()
	last, isNew := w.doubtfulUpTo[oid]
	delete(w.doubtfulUpTo, oid)
	return isNew && !xidBefore(last, xid)
}

func (w *shapeWatch) latestShape() *shape {
	w.shapeMu.Lock()
	defer w.shapeMu.Unlock()
	return w.shape
}
