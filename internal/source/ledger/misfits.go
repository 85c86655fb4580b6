package ledger

import (
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/mapping"
)

// countMisfits counts those of a row's edges that the model does not admit. Another sidecar's model may.
func (l *Ledger) countMisfits(table int, row mapping.Row, by int) {
	t := l.tables[table]
	for _, made := range t.Misfits(row, t.rows.Forms...) {
		t.misfitEdges.count(made, by)
		l.touchedMisfits = append(l.touchedMisfits, touch{table, made.Relationship})
	}
}

// flushMisfits reports whether it gave the sink any.
func (l *Ledger) flushMisfits(sink source.Sink) bool {
	touched := l.touchedMisfits
	l.touchedMisfits = nil
	relay, wantsThem := sink.(source.MisfitSink)
	if !wantsThem {
		return false
	}
	for _, t := range touched {
		relay.NoteMisfit(l.holdingIn(&l.tables[t.table].misfitEdges, t.table, t.edge))
	}
	return len(touched) > 0
}
