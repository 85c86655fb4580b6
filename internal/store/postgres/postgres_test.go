package postgres

import (
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/internal/rig/storetest"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
)

var (
	server    *harness.Postgres
	serverErr error
	quietly   = store.Options{Log: Quiet}
	oneEdge   = store.Batch{Record: storetest.Records(storetest.Start, storetest.Relationship("user:ana", "allowed(pay)", "invoice:1"))}
)

// TestMain runs all the tests on each version of PostgreSQL, or on the one that RPPM_POSTGRES names.
func TestMain(m *testing.M) {
	versions := harness.PostgresVersions
	if os.Getenv("RPPM_POSTGRES") != "" {
		versions = []harness.PostgresVersion{harness.DefaultPostgres()}
	}
	for _, version := range versions {
		server, serverErr = version.Start()
		if serverErr == nil {
			serverErr = server.Set("fsync = off") // version 14 syncs each new database file by file
		}
		status := m.Run()
		if server != nil {
			_ = server.Close()
		}
		if status != 0 {
			fmt.Println("that was with RPPM_POSTGRES=" + version)
			os.Exit(status)
		}
	}
}

func newDatabase(t *testing.T) string {
	OK(t, serverErr)
	return Must(server.NewDatabase())(t)
}

func connect(t *testing.T, address, database, namespace string) *Store {
	s := Must(Open(t.Context(), harness.URL(address, database), namespace, quietly))(t)
	t.Cleanup(func() { OK(t, s.Close()) })
	return s
}

func contractAt(t *testing.T, address string) {
	storetest.Run(t, func(t *testing.T) storetest.Opener {
		url := harness.URL(address, newDatabase(t))
		return func() store.Store { return Must(Open(t.Context(), url, "default", quietly))(t) }
	})
}

func TestContract(t *testing.T) {
	OK(t, serverErr)
	contractAt(t, server.Address)
}

func TestContractThroughPgBouncer(t *testing.T) {
	OK(t, serverErr)
	bouncer, address, err := server.StartPgBouncer()
	OK(t, err)
	defer bouncer.Stop(9)
	contractAt(t, address)
}

func TestManyStartAtOnce(t *testing.T) {
	database := newDatabase(t)
	url := harness.URL(server.Address, database)
	var all sync.WaitGroup
	for range 10 {
		all.Go(func() {
			if s, err := Open(t.Context(), url, "default", quietly); err != nil {
				t.Error(err)
			} else {
				_ = s.Close()
			}
		})
	}
	all.Wait()
}

func TestNewerTablesAreRefused(t *testing.T) {
	database := newDatabase(t)
	connect(t, server.Address, database, "default")
	OK(t, harness.Exec(harness.URL(server.Address, database), "UPDATE rppm_format SET version = 99"))
	_, err := Open(t.Context(), harness.URL(server.Address, database), "default", quietly)
	Fails(t, err, "newer version", "format 99")
}

func TestErrorsDoNotQuoteThePassword(t *testing.T) {
	for _, url := range []string{"postgres://u:hunter2@" + harness.FreeAddress() + "/db", "postgres://u:hunter2%zz@[/db", "postgres://u:a@hunter2@127.0.0.1/db", "host=127.0.0.1 password=hunter2 port=x"} {
		_, err := Open(t.Context(), url, "default", quietly)
		Fails(t, err)
		Lacks(t, err.Error(), "hunter2")
	}
}

func TestAURLForLibpqWorksOrNamesWhatIsMissing(t *testing.T) {
	database := newDatabase(t)
	url := harness.URL(server.Address, database)
	OK(t, Must(Open(t.Context(), url+"&keepalives=1&keepalives_idle=30", "default", quietly))(t).Close())
	Fails(t, CheckURL("postgres://127.0.0.1/db?sslmode=verify-full&sslrootcert=missing.pem"), "missing.pem")
}

func TestNamespacesSeeNothingOfEachOther(t *testing.T) {
	database := newDatabase(t)
	a, b := connect(t, server.Address, database, "a"), connect(t, server.Address, database, "b")
	untouched := storetest.Read(t, b)
	storetest.Commit(t, a, store.Batch{Add: storetest.Plain(storetest.Relationship("u:1", "r", "o:1")), Record: oneEdge.Record})
	Equal(t, storetest.Read(t, b), untouched)

	before := storetest.Read(t, a)
	storetest.Commit(t, b, store.Batch{Remove: []store.Relationship{before.Relationships[0].Relationship}, Erase: []store.Relationship{oneEdge.Record[0].Relationship}})
	Equal(t, storetest.Read(t, a), before)
}

func TestACommitHintsToOthers(t *testing.T) {
	database := newDatabase(t)
	a, b := connect(t, server.Address, database, "default"), connect(t, server.Address, database, "default")
	Eventually(t, "a hint arrives", func() bool {
		storetest.Commit(t, a, store.Batch{})
		return len(b.Hints()) > 0
	})
	Equal(t, len(a.Hints()), 0)
}

func TestNothingIsCreatedWhileARestoreIsAtWork(t *testing.T) {
	database := newDatabase(t)
	url := harness.URL(server.Address, database)
	for _, namespace := range []string{"first", "second"} { // with no tables, and then with them
		restore := Must(pgx.Connect(t.Context(), url+"&application_name=pg_restore"))(t)
		_, err := Open(t.Context(), url, namespace, quietly)
		Fails(t, err, "not whole", "pg_restore")
		OK(t, restore.Close(t.Context()))
		Eventually(t, "it opens", func() bool {
			s, err := Open(t.Context(), url, namespace, quietly)
			return err == nil && s.Close() == nil
		})
	}
}
