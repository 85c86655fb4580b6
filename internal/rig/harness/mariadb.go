package harness

import (
	"database/sql"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"syscall"

	"github.com/go-sql-driver/mysql"
)

// MariaDB is a server of our own. Its user root has no password.
type MariaDB struct {
	Address string

	dir       string
	process   *Process
	databases atomic.Int64
}

// StartMariaDB makes a new data folder. Close removes it.
func StartMariaDB() (*MariaDB, error) {
	install, err := Find("mariadb-install-db")
	if err != nil {
		return nil, err
	}
	m := &MariaDB{Address: FreeAddress()}
	if m.dir, err = os.MkdirTemp("", "rppm-mariadb-"); err != nil {
		return nil, err
	}
	if output, err := exec.Command(install, m.options("--auth-root-authentication-method=normal", "--skip-test-db")...).CombinedOutput(); err != nil {
		return nil, errors.Join(fmt.Errorf("mariadb-install-db: %w\n%s", err, output), os.RemoveAll(m.dir))
	}
	return m, m.Start()
}

func (m *MariaDB) options(more ...string) []string {
	options := []string{"--no-defaults", "--datadir=" + filepath.Join(m.dir, "data"), "--tmpdir=" + m.dir, "--innodb-log-file-size=16M", "--skip-name-resolve"}
	if os.Geteuid() == 0 {
		options = append(options, "--user=root")
	}
	return append(options, more...)
}

// Start starts the server again after Crash.
func (m *MariaDB) Start() error {
	server, err := Find("mariadbd")
	if err != nil {
		return err
	}
	options := m.options("--bind-address=127.0.0.1", "--port="+Port(m.Address), "--socket="+filepath.Join(m.dir, "socket"), "--character-set-server=utf8mb4")
	if m.process, err = Start(exec.Command(server, options...), m.dir); err != nil {
		return err
	}
	return m.process.Await(func() bool { return m.Exec("", "SELECT 1") == nil })
}

// Crash stops the server at once, so that the next start has to recover.
func (m *MariaDB) Crash() { _ = m.process.Stop(syscall.SIGKILL) }

// Close stops the server and removes its data.
func (m *MariaDB) Close() error {
	m.Crash()
	return os.RemoveAll(m.dir)
}

// NewDatabase makes an empty database and returns its name.
func (m *MariaDB) NewDatabase() (string, error) {
	name := fmt.Sprint("db", m.databases.Add(1))
	return name, m.Exec("", "CREATE DATABASE "+name)
}

// Open returns connections that take several statements at once.
func (m *MariaDB) Open(database string) (*sql.DB, error) {
	config := mysql.NewConfig()
	config.User, config.Net, config.Addr, config.DBName = "root", "tcp", m.Address, database
	config.MultiStatements, config.Timeout, config.ReadTimeout, config.Logger = true, patience, patience, &mysql.NopLogger{}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	return sql.OpenDB(connector), nil
}

// Exec runs SQL on a connection of its own.
func (m *MariaDB) Exec(database, statements string) error {
	db, err := m.Open(database)
	if err != nil {
		return err
	}
	defer db.Close()
	_, err = db.Exec(statements)
	return err
}

// MySQLURL is for a database at the server's address, or at that of something in front of it.
func MySQLURL(address, database string) string {
	return fmt.Sprintf("mysql://root@%s/%s", address, database)
}
