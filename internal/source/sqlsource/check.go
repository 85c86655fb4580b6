package sqlsource

import (
	"cmp"
	"context"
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
	if pg, isPostgres := db.(*postgres); isPostgres {
		if err := refusal.take(report.checkPostgres(ctx, pg, plan)); err != nil {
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

func (r *Report) checkPostgres(ctx context.Context, pg *postgres, plan *mapping.Plan) error {
	if plan.Publication == "" {
		return pg.tryEach(ctx, plan.Tables)
	}
	if err := pg.exec(ctx, setAll("SET", postgresSettings...)); err != nil {
		return err
	}
	if _, err := pg.inspect(ctx, plan); err != nil {
		return err
	}
	var keyless []string
	if err := pg.decode(ctx, fmt.Sprintf(keylessSQL, pgText(plan.Publication)), &keyless); err != nil {
		return err
	} else if len(keyless) > 0 {
		r.Notes = append(r.Notes, "the publication also holds tables that have no replica identity, so the application cannot update or delete their rows: "+strings.Join(keyless, ", "))
	}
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

const keylessSQL = `SELECT json_agg(format('%%I.%%I', n.nspname, c.relname)) FROM pg_catalog.pg_publication_tables p
JOIN pg_catalog.pg_namespace n ON n.nspname = p.schemaname JOIN pg_catalog.pg_class c ON c.relnamespace = n.oid AND c.relname = p.tablename
WHERE p.pubname = %s AND c.relkind = 'r' AND (c.relreplident = 'n' OR c.relreplident <> 'f' AND ` + keySQL + ` IS NULL)`

// tryEach finds the flaws of all the tables, where a reading stops at the first.
func (pg *postgres) tryEach(ctx context.Context, tables []*mapping.Table) error {
	var refusal Refusal
	for _, t := range tables {
		if err := pg.exec(ctx, beginReading); err != nil {
			return err
		}
		if err := pg.scan(ctx, filteredSelect(t)+" LIMIT 0", nil); err != nil {
			if err := refusal.take(pg.blame(t, err)); err != nil {
				return err
			}
		}
		if err := pg.exec(ctx, "ROLLBACK"); err != nil {
			return err
		}
	}
	return refusal.err()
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
