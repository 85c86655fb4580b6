package sqlsource

import (
	"context"
	"fmt"

	"github.com/rppm/rppm/internal/source/mapping"
)

// Citus keeps the rows of each table in this catalog in shards, which are other tables, mostly on other servers.
// A SELECT finds those rows, and the stream has none of their changes.
const (
	citusCatalog = "to_regclass('pg_catalog.pg_dist_partition')"
	shardedSQL   = "SELECT logicalrelid::oid::bigint FROM pg_catalog.pg_dist_partition WHERE logicalrelid = ANY (%s) ORDER BY 1"
)

func (pg *postgres) hasCitus(ctx context.Context) (bool, error) {
	row, err := pg.row(ctx, "SELECT "+citusCatalog)
	return err == nil && row[0] != "", err
}

// checkSharding returns a Refusal if Citus manages any of the tables.
func (pg *postgres) checkSharding(ctx context.Context, plan *mapping.Plan) error {
	if installed, err := pg.hasCitus(ctx); !installed {
		return err
	}
	var refusal Refusal
	for _, t := range plan.Tables {
		row, err := pg.row(ctx, "SELECT EXISTS ("+fmt.Sprintf(shardedSQL, "ARRAY["+tableID(t)+"]")+")")
		if err != nil {
			return pg.blame(t, err)
		}
		if row[0] != "f" {
			refusal.add("%s is distributed by Citus, so its changes are not in this server's stream; "+
				"read it at intervals instead, in a source that has no publication", t)
		}
	}
	return refusal.err()
}
