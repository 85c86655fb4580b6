package harness

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"github.com/jackc/pgx/v5"
)

// Tool runs one of the server's own programs, such as pg_dump, in a folder that it can write to.
func (pg *Postgres) Tool(name string, args ...string) error {
	cmd, err := pg.command(filepath.Join(pg.programs, name), args...)
	if err != nil {
		return err
	}
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", name, err, output)
	}
	return nil
}

// StartStandby copies the server, and starts the copy as its standby. Close removes it.
func (pg *Postgres) StartStandby() (standby *Postgres, err error) {
	standby = &Postgres{Address: FreeAddress(), programs: pg.programs}
	if standby.dir, err = os.MkdirTemp("", "rppm-postgres-"); err != nil {
		return nil, err
	}
	if err := standby.Tool("pg_basebackup", "--dbname", URL(pg.Address, "postgres"), "--pgdata", "cluster", "--write-recovery-conf", "--checkpoint", "fast", "--no-sync"); err != nil {
		return nil, errors.Join(err, os.RemoveAll(standby.dir))
	}
	return standby, standby.Start()
}

// Demote restarts the server as a standby that follows nobody.
func (pg *Postgres) Demote() error {
	_ = pg.process.Stop(syscall.SIGINT)
	if err := WriteFiles(pg.dir, map[string]string{"cluster/standby.signal": ""}); err != nil {
		return err
	}
	return pg.Start()
}

// Set changes settings of the running server. Each is written as for ALTER SYSTEM SET.
func (pg *Postgres) Set(settings ...string) error {
	for _, setting := range settings {
		if err := Exec(URL(pg.Address, "postgres"), "ALTER SYSTEM SET "+setting); err != nil {
			return err
		}
	}
	return Exec(URL(pg.Address, "postgres"), "SELECT pg_reload_conf()")
}

// Query returns the first field of the first row, as text.
func Query(url, sql string) (text string, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return "", err
	}
	defer conn.Close(ctx)
	err = conn.QueryRow(ctx, "SELECT ("+sql+")::text").Scan(&text)
	return text, err
}
