package harness

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
)

// A PostgresVersion is one of the installations of PostgreSQL that the tests run.
type PostgresVersion string

// The oldest and the newest version that we support are in .tools.
const (
	Postgres14     PostgresVersion = "14"
	SystemPostgres PostgresVersion = "system"
	Postgres18     PostgresVersion = "18"
)

// PostgresVersions lists them all.
var PostgresVersions = []PostgresVersion{Postgres14, SystemPostgres, Postgres18}

// DefaultPostgres is for whatever asks for no version. RPPM_POSTGRES=14 or 18 changes it.
func DefaultPostgres() PostgresVersion {
	return cmp.Or(PostgresVersion(os.Getenv("RPPM_POSTGRES")), SystemPostgres)
}

// StartPostgres starts the default version.
func StartPostgres() (*Postgres, error) { return DefaultPostgres().Start() }

// StartLogicalPostgres starts the default version, as StartLogical does.
func StartLogicalPostgres(settings ...string) (*Postgres, error) {
	return DefaultPostgres().StartLogical(settings...)
}

// StartLogical is Start for a server whose changes can be followed. Each setting is written as for ALTER SYSTEM SET.
func (v PostgresVersion) StartLogical(settings ...string) (*Postgres, error) {
	pg, err := v.Start()
	if err != nil {
		return nil, err
	}
	for _, setting := range append(settings, "wal_level = logical") {
		if err := Exec(URL(pg.Address, "postgres"), "ALTER SYSTEM SET "+setting); err != nil {
			return nil, errors.Join(err, pg.Close())
		}
	}
	pg.Crash()
	return pg, pg.Start()
}

// programs returns the folder that holds initdb and the server.
func (v PostgresVersion) programs() (string, error) {
	name := "initdb"
	if v != SystemPostgres {
		name = "postgres-" + string(v) + "/bin/initdb"
	}
	initdb, err := Find(name)
	if err != nil {
		return "", err
	}
	initdb, err = filepath.EvalSymlinks(initdb)
	return filepath.Dir(initdb), err
}

// reachPrograms copies the installation if the server's user cannot run it where it is, as under /root.
func (pg *Postgres) reachPrograms() error {
	if err := pg.Tool("initdb", "--version"); !errors.Is(err, os.ErrPermission) {
		return err
	}
	original, copied := filepath.Dir(pg.programs), filepath.Join(pg.dir, "installation")
	pg.programs = filepath.Join(copied, "bin")
	return os.CopyFS(copied, os.DirFS(original))
}
