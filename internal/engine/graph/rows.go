package graph

import "iter"

// A Row is an immutable part of a view, coarse enough that a view has only hundreds.
type Row interface {
	// RowID is unique within a view.
	RowID() uint32
	addTo(v *View)
}

func (h *header) RowID() uint32     { return 0 }
func (s *shard) RowID() uint32      { return uint32(1 + s.number) }
func (l *termsTable) RowID() uint32 { return uint32(1 + shardCount + l.number) }
func (o *volume) RowID() uint32     { return uint32(1 + 2*shardCount + o.number) }

func (h *header) addTo(v *View)     { v.header = *h }
func (s *shard) addTo(v *View)      { v.shards[s.number] = s }
func (l *termsTable) addTo(v *View) { v.termsTables[l.number] = l }
func (o *volume) addTo(v *View)     { v.volumes = append(v.volumes, o) }

// Follows reports whether the draft is in the lineage of v. If not, its rows replace all of v's.
func (d *Draft) Follows(v *View) bool { return v != nil && d.stamps == v.stamps }

// Rows yields the rows that the draft changed, or all of them. The draft must not change afterwards.
func (d *Draft) Rows(all bool) iter.Seq[Row] {
	return func(yield func(Row) bool) {
		if !yield(new(d.header)) {
			return
		}
		for _, s := range d.shards {
			if s != nil && (all || s.owner == d.owner) && !yield(s) {
				return
			}
		}
		for _, l := range d.termsTables {
			if l != nil && (all || l.owner == d.owner) && !yield(l) {
				return
			}
		}
		for _, o := range d.volumes {
			if (all || o.owner == d.owner) && !yield(o) {
				return
			}
		}
	}
}

// Assemble makes a view of rows that come in the order of their ids. Looking each
// row up once here spares every search the look-ups.
func Assemble(rows iter.Seq[Row]) *View {
	v := &View{published: true}
	for row := range rows {
		row.addTo(v)
	}
	return v
}
