package sqlsource

import (
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// In each case a lock keeps the fresh copy out, as the rest of a migration would.
func TestACopyIsNotTrustedOnceItsTableIsKnownToHaveChanged(t *testing.T) {
	const schema = membersSchema + `CREATE TABLE other (LIKE members INCLUDING ALL); CREATE TABLE docs (id text PRIMARY KEY);
		CREATE PUBLICATION rppm FOR ALL TABLES`
	const keys = `publication: rppm, every: 200ms, max_staleness: 1h, tables: [
		{table: members, edges: "user:{usr} member team:{team}"}, {table: docs, edges: "doc:{id} in team:a"}]`
	const swap = "ALTER TABLE members RENAME TO old; ALTER TABLE other RENAME TO members"
	for name, c := range map[string]struct {
		change string
		unseen bool // it happens while the connection is lost
	}{"swap": {swap, false}, "truncate": {"TRUNCATE members", false}, "swap in an outage": {swap, true}} {
		t.Run(name, func(t *testing.T) {
			pg := Must(sharedPostgres())(t)
			a, relay := postgresApp(t, pg, schema), NewRelay(t, pg.Address)
			f := follow(t, harness.URL(relay.Address, a.name), keys)
			f.streams()
			migration := Must(a.Begin())(t)
			defer func() { _ = migration.Rollback() }()
			Must(migration.Exec("LOCK docs"))(t)
			relay.SetDown(c.unseen)
			a.run(c.change)
			if c.unseen {
				Fails(t, f.await(), "source app")
				OK(t, f.Trusted())
				relay.SetDown(false)
			}
			Eventually(t, "a copy fails", func() bool { return strings.Contains(f.logText(), "lock timeout") })
			Equal(t, f.state(), anaInA)
			Fails(t, f.Trusted(), "replaced")
			OK(t, migration.Rollback())
			f.holds()
			OK(t, f.Trusted())
		})
	}
}

func TestAStandbyIsRefusedAndAListOfHostsPassesOverIt(t *testing.T) {
	primary := Must(harness.StartLogicalPostgres())(t)
	defer primary.Close()
	a := postgresApp(t, primary, membersSchema+publish)
	standby := Must(primary.StartStandby())(t)
	defer standby.Close()
	url := harness.URL(standby.Address, a.name)
	for _, keys := range []string{membersTable, liveMembers} {
		follow(t, url, keys).refuses("must be the primary")
		_, err := Check(t.Context(), plan(t, url, keys), Quiet)
		Fails(t, err, "must be the primary")
		follow(t, harness.URL(standby.Address+","+primary.Address, a.name), keys).holds(anaInA)
	}
}

func TestAReadOnlyMariaDBIsRefused(t *testing.T) {
	a := mariaApp(t, Must(sharedMariaDB())(t), "CREATE TABLE members (usr text, team text)")
	a.run("SET GLOBAL read_only = 1")
	defer a.run("SET GLOBAL read_only = 0")
	follow(t, a.url, membersTable).refuses("must be the primary")
}
