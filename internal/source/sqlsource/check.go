package sqlsource

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/ledger"
	"github.com/rppm/rppm/internal/source/mapping"
)

// maxSamples is enough to see that a template does what was meant.
const maxSamples = 3

// A Report is what Check found.
type Report struct {
	// Flaws keep the source from being used. They are in the order in which to mend them.
	Flaws []Flaw
	// Notes do not.
	Notes []string
	// Tables is empty if they could not be read.
	Tables []TableReport
}

// A TableReport has the counts for one table, and the first few of its edges and misfits.
type TableReport struct {
	ledger.Counts
	Name     string
	Samples  []source.Holding
	Problems []error
	// UnreadList is an entity whose id is a whole JSON array, which a column of text does not split.
	UnreadList string
}

// Check verifies a source's set-up, and reads its tables once. It changes nothing, and makes no slot.
// The error is for a database that could not be asked.
func Check(ctx context.Context, plan *mapping.Plan, log *slog.Logger) (*Report, error) {
	db, err := connect(ctx, plan.URL)
	if err != nil {
		return nil, err
	}
	defer db.close()
	report := &Report{}
	var refusal Refusal
	if pg, isPostgres := db.(*postgres); isPostgres && plan.Publication != "" {
		if err := refusal.take(report.checkLive(ctx, pg, plan)); err != nil {
			return nil, err
		}
	}
	r, err := gather(ctx, plan, log, func(ctx context.Context, r *reading) error { return db.read(ctx, plan.Tables, r) })
	switch {
	case err == nil:
		err = report.sample(ctx, plan, r)
	case len(refusal) > 0:
		err = nil // it most likely follows from those
	default:
		err = refusal.take(err)
	}
	report.Flaws = refusal
	return report, err
}

// checkLive keeps its settings to one transaction, since the URL may lead to the application's own pooler.
func (r *Report) checkLive(ctx context.Context, pg *postgres, plan *mapping.Plan) error {
	if err := pg.exec(ctx, beginReading); err != nil {
		return err
	}
	tables, err := pg.inspect(ctx, plan)
	var refusal Refusal
	if err := refusal.take(err); err != nil {
		return err
	}
	if tables != nil {
		r.Notes, err = pg.identityNotes(ctx, plan.Publication, tables)
		if err != nil {
			return err
		}
	}
	if err := pg.exec(ctx, "ROLLBACK"); err != nil {
		return err
	}
	if len(refusal) > 0 {
		return refusal
	}
	return r.checkSlots(ctx, pg, plan)
}

func (r *Report) checkSlots(ctx context.Context, pg *postgres, plan *mapping.Plan) error {
	free, err := pg.freeSlots(ctx)
	if err != nil {
		return err
	}
	if free <= 0 {
		r.Notes = append(r.Notes, "the server has no slot to spare, so one more sidecar would read at intervals; raise max_replication_slots and max_wal_senders")
		return nil
	}
	r.Notes = append(r.Notes, fmt.Sprintf("the server has slots for %d more sidecars", free))
	replicating, err := connectPostgres(ctx, plan.URL, true)
	if err != nil {
		return Refusal{{Problem: "the server takes no replication connection from here; a pooler may be in the way: " + err.Error()}}
	}
	replicating.close()
	return nil
}

func (r *Report) sample(ctx context.Context, plan *mapping.Plan, rows *reading) error {
	r.Tables = make([]TableReport, len(plan.Tables))
	l := ledger.New(plan, func(table int, misfit error) {
		if t := &r.Tables[table]; len(t.Problems) < maxSamples {
			t.Problems = append(t.Problems, misfit)
		}
	})
	l.Load(rows.tables)
	err := l.Flush(ctx, sampler(r.Tables))
	for i, t := range plan.Tables {
		r.Tables[i].Name, r.Tables[i].Counts = t.String(), l.Counts(i)
	}
	return err
}

// A sampler is a sink that keeps each table's first edges in byte order, so that two checks show the same.
type sampler []TableReport

func (s sampler) Replace(_ context.Context, reading source.Reading) error {
	for c := range reading.All() {
		t := &s[c.Holder]
		for _, entity := range []string{c.From, c.To} {
			if _, id, _ := strings.Cut(entity, ":"); strings.HasPrefix(id, "[") && json.Valid([]byte(id)) {
				t.UnreadList = max(t.UnreadList, entity)
			}
		}
		at, found := slices.BinarySearchFunc(t.Samples, c, func(a, b source.Holding) int {
			return cmp.Or(strings.Compare(a.From, b.From), strings.Compare(a.Label, b.Label), strings.Compare(a.To, b.To))
		})
		if !found && at < maxSamples {
			c.Copies = slices.Clone(c.Copies)
			t.Samples = slices.Insert(t.Samples, at, c)[:min(len(t.Samples)+1, maxSamples)]
		}
	}
	return nil
}

func (sampler) Change(context.Context, iter.Seq[source.Holding]) error {
	return errors.ErrUnsupported
}
