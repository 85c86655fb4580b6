package harness

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/jackc/pgx/v5"
)

// Postgres is a server of our own, with its default durability.
type Postgres struct {
	Address string

	dir       string
	programs  string
	process   *Process
	databases atomic.Int64
}

// Start makes a new cluster. Close removes it.
func (v PostgresVersion) Start() (*Postgres, error) {
	programs, err := v.programs()
	if err != nil {
		return nil, err
	}
	pg := &Postgres{Address: FreeAddress(), programs: programs}
	if pg.dir, err = os.MkdirTemp("", "rppm-postgres-"); err != nil {
		return nil, err
	}
	if err := pg.initialize(); err != nil {
		return nil, errors.Join(err, os.RemoveAll(pg.dir))
	}
	return pg, pg.Start()
}

func (pg *Postgres) initialize() error {
	if err := pg.reachPrograms(); err != nil {
		return err
	}
	args := []string{"--pgdata", "cluster", "--username", "rppm", "--auth", "trust", "--encoding", "UTF8", "--locale", "C", "--no-sync"}
	// ICU's order is not byte order, so a query that forgets to ask for that shows up. It takes version 15, built with ICU.
	if pg.Tool("initdb", append(args, "--locale-provider", "icu", "--icu-locale", "en")...) == nil {
		return nil
	}
	return pg.Tool("initdb", args...)
}

// command runs as nobody if we are root, which PostgreSQL and PgBouncer refuse to be.
func (pg *Postgres) command(program string, args ...string) (*exec.Cmd, error) {
	cmd := exec.Command(program, args...)
	cmd.Dir = pg.dir
	if os.Geteuid() != 0 {
		return cmd, nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return nil, err
	}
	uid, _ := strconv.Atoi(nobody.Uid)
	gid, _ := strconv.Atoi(nobody.Gid)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}
	return cmd, os.Chown(pg.dir, uid, gid)
}

func (pg *Postgres) run(url, program string, args ...string) (*Process, error) {
	cmd, err := pg.command(program, args...)
	if err != nil {
		return nil, err
	}
	p, err := Start(cmd, pg.dir)
	if err != nil {
		return nil, err
	}
	return p, p.Await(func() bool { return Exec(url, "SELECT 1") == nil })
}

// Start starts the server again after Crash.
func (pg *Postgres) Start() (err error) {
	pg.process, err = pg.run(URL(pg.Address, "postgres"), filepath.Join(pg.programs, "postgres"),
		"-D", "cluster", "-h", "127.0.0.1", "-p", Port(pg.Address), "-k", "", "-c", "max_connections=200")
	return err
}

// Crash stops the server at once, so that the next start has to recover.
func (pg *Postgres) Crash() { _ = pg.process.Stop(syscall.SIGQUIT) }

// Close stops the server and removes its data.
func (pg *Postgres) Close() error {
	pg.Crash()
	return os.RemoveAll(pg.dir)
}

// NewDatabase makes an empty database and returns its name.
func (pg *Postgres) NewDatabase() (string, error) {
	name := fmt.Sprint("db", pg.databases.Add(1))
	return name, Exec(URL(pg.Address, "postgres"), "CREATE DATABASE "+name)
}

// StartPgBouncer puts a real pooler in transaction mode in front of the server. Each setting is a line for its configuration.
func (pg *Postgres) StartPgBouncer(settings ...string) (p *Process, address string, err error) {
	binary, err := Find("pgbouncer")
	if err != nil {
		return nil, "", err
	}
	address = FreeAddress()
	err = WriteFiles(pg.dir, map[string]string{"pgbouncer.ini": fmt.Sprintf(
		"[databases]\n* = host=127.0.0.1 port=%s user=rppm\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = %s\n"+
			"unix_socket_dir =\nauth_type = any\npool_mode = transaction\ndefault_pool_size = 3\n%s\n",
		Port(pg.Address), Port(address), strings.Join(settings, "\n"))})
	if err != nil {
		return nil, "", err
	}
	p, err = pg.run(URL(address, "postgres"), binary, "pgbouncer.ini")
	return p, address, err
}

// URL is for a database at the server's address, or at that of something in front of it.
func URL(address, database string) string {
	return fmt.Sprintf("postgres://rppm@%s/%s?sslmode=disable", address, database)
}

// Exec runs SQL on a connection of its own.
func Exec(url, sql string) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	return conn.PgConn().Exec(ctx, sql).Close()
}
