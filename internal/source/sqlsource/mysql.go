package sqlsource

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/go-sql-driver/mysql"

	"github.com/rppm/rppm/internal/source/mapping"
)

var myName quoter = func(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

// myText is a literal, whatever sql_mode says of backslashes.
func myText(text string) string { return fmt.Sprintf("_utf8mb4 X'%x'", text) }

type mySQL struct {
	db   *sql.DB
	conn *sql.Conn
}

// mysqlConfig takes only the parameters that it knows. The driver has some that would let a server read our files.
func mysqlConfig(address string) (*mysql.Config, error) {
	u, err := url.Parse(address)
	if err != nil || len(u.Path) < 2 {
		return nil, errBadURL
	}
	parameters, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return nil, errBadURL
	}
	config := mysql.NewConfig()
	config.Net, config.Addr = "tcp", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "3306"))
	config.User, config.DBName, config.TLSConfig = u.User.Username(), u.Path[1:], "preferred"
	config.Passwd, _ = u.User.Password()
	config.Timeout, config.Logger, config.ConnectionAttributes = connectTimeout, &mysql.NopLogger{}, "program_name:"+clientName
	for key := range parameters {
		switch value := parameters.Get(key); {
		case key == "socket":
			config.Net, config.Addr = "unix", value
		case key == "tls" && slices.Contains([]string{"true", "false", "preferred", "skip-verify"}, value):
			config.TLSConfig = value
		case key == "tls_ca":
			roots := x509.NewCertPool()
			if text, err := os.ReadFile(value); err != nil || !roots.AppendCertsFromPEM(text) {
				return nil, errors.New("the URL's tls_ca is not a readable file of PEM certificates")
			}
			config.TLS = &tls.Config{RootCAs: roots, ServerName: u.Hostname(), MinVersion: tls.VersionTLS12}
		default:
			return nil, errors.New("a MySQL URL takes only these parameters: tls (true, false, preferred or skip-verify), tls_ca and socket")
		}
	}
	if config.TLS != nil {
		config.TLSConfig = "" // or "preferred" could let the connection go unencrypted
	}
	return config, nil
}

func connectMySQL(ctx context.Context, address string) (*mySQL, error) {
	config, err := mysqlConfig(address)
	if err != nil {
		return nil, err
	}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, errBadURL
	}
	ctx, cancel := context.WithTimeout(ctx, 2*connectTimeout)
	defer cancel()
	my := &mySQL{db: sql.OpenDB(connector)}
	if my.conn, err = my.db.Conn(ctx); err != nil {
		return nil, errors.Join(err, my.db.Close())
	}
	// A server's sql_select_limit would cut a reading short in silence.
	err = my.exec(ctx, "SET NAMES utf8mb4", "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
		"SET SESSION time_zone = '+00:00', lock_wait_timeout = 1, sql_select_limit = 18446744073709551615, sql_mode = REPLACE(@@sql_mode, 'PAD_CHAR_TO_FULL_LENGTH', '')")
	if err != nil {
		my.close()
		return nil, err
	}
	return my, nil
}

func (my *mySQL) close() { _, _ = my.conn.Close(), my.db.Close() }

func (my *mySQL) exec(ctx context.Context, statements ...string) error {
	for _, statement := range statements {
		if _, err := my.conn.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	return nil
}

// scan gives visit each row, which lasts only for the call, and returns the types of the columns.
func (my *mySQL) scan(ctx context.Context, statement string, visit func(mapping.Row) error) ([]*sql.ColumnType, error) {
	rows, err := my.conn.QueryContext(ctx, statement)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	types, err := rows.ColumnTypes()
	if err != nil {
		return nil, err
	}
	row, targets := make(mapping.Row, len(types)), make([]any, len(types))
	for i := range row {
		targets[i] = (*sql.RawBytes)(&row[i])
	}
	for rows.Next() {
		if err = rows.Scan(targets...); err == nil {
			err = visit(row)
		}
		if err != nil {
			return nil, err
		}
	}
	return types, rows.Err()
}

func (my *mySQL) read(ctx context.Context, tables []*mapping.Table, into *reading) error {
	// A replica that has lost its primary would look current for ever.
	var readOnly string
	if err := my.conn.QueryRowContext(ctx, "SELECT @@global.read_only").Scan(&readOnly); err != nil {
		return err
	} else if readOnly != "0" && readOnly != "OFF" {
		return errors.New("the server is read-only, as a replica is; a source must be the primary, since a replica can fall behind unnoticed")
	}
	// The snapshot is taken at the first row. By then every table is locked against being replaced.
	if err := my.exec(ctx, "START TRANSACTION READ ONLY"); err != nil {
		return err
	}
	var refusal Refusal
	statements := make([]string, len(tables))
	forms := make([][]mapping.Form, len(tables))
	for i, t := range tables {
		var err error
		statements[i], forms[i], err = my.statement(ctx, t, &refusal)
		if err := refusal.take(my.blame(ctx, t, err)); err != nil {
			return err
		}
	}
	if len(refusal) > 0 {
		return refusal
	}
	for i, t := range tables {
		if _, err := my.scan(ctx, statements[i], into.next(readingLayout(t, forms[i]))); err != nil {
			return my.blame(ctx, t, err)
		}
	}
	return my.exec(ctx, "COMMIT")
}

const engineSQL = `SELECT t.engine FROM information_schema.tables t JOIN information_schema.engines e ON e.engine = t.engine
WHERE t.table_schema = %s AND t.table_name = %s AND e.transactions <> 'YES'`

var (
	numberTypes = regexp.MustCompile(`INT$|^(BIT|DECIMAL|FLOAT|DOUBLE|YEAR)$`)
	number      = regexp.MustCompile(`^(?i:true|false|-?[0-9]+(\.[0-9]+)?)$`)
	// MariaDB's JSON is another name for text, and is not told from it.
	myForms = map[string]mapping.Form{"SET": mapping.Set, "JSON": mapping.JSON}
)

// statement checks a table, and returns the SELECT for it and the forms of its columns.
func (my *mySQL) statement(ctx context.Context, t *mapping.Table, refusal *Refusal) (string, []mapping.Form, error) {
	columns := slices.Concat(t.Columns, testedColumns(t))
	types, err := my.scan(ctx, myName.selectFrom(t, columns)+" LIMIT 0", nil)
	if err == nil && t.Query == "" {
		schema := "DATABASE()"
		if len(t.Path) == 2 {
			schema = myText(t.Path[0])
		}
		_, err = my.scan(ctx, fmt.Sprintf(engineSQL, schema, myText(t.Path[len(t.Path)-1])), func(row mapping.Row) error {
			refusal.add("%s uses %s, which has no snapshots, so a reading would hold up the application's writes", t, row[0]).
				mend("ALTER TABLE %s ENGINE = InnoDB", myName.join(t.Path, "."))
			return nil
		})
	}
	if err != nil {
		return "", nil, err
	}
	forms := make([]mapping.Form, len(t.Columns))
	for i := range forms {
		forms[i] = myForms[types[i].DatabaseTypeName()]
	}
	return myName.selectFrom(t, t.Columns) + myName.where(t, func(column, value string) string {
		if !numberTypes.MatchString(types[slices.Index(columns, column)].DatabaseTypeName()) {
			return myText(value)
		}
		// MySQL would take any text, 'true' too, for the number 0.
		if !number.MatchString(value) {
			refusal.add("%s: column %q holds numbers, and where compares it with %.80q", t, column, value)
			return "NULL"
		}
		return value
	}), checkForms(t, forms, refusal), nil
}

// blame names the table in an error, and makes a Refusal of one that trying again will not mend.
func (my *mySQL) blame(ctx context.Context, t *mapping.Table, err error) error {
	const tableChanged, noTableRight, noColumnRight, brokenView = 1412, 1142, 1143, 1356
	failure, fromServer := errors.AsType[*mysql.MySQLError](err)
	switch {
	case err == nil:
		return nil
	case fromServer && failure.Number == tableChanged:
		return errReshaped
	// The classes are: names and rights, values, and writing in a read-only transaction.
	case !fromServer || !slices.Contains([]string{"42", "22", "25"}, string(failure.SQLState[:2])) && failure.Number != brokenView:
		return fmt.Errorf("%s: %w", t, err)
	}
	var refusal Refusal
	flaw := refusal.add("%s: %s", t, failure.Message)
	var account string
	if (failure.Number == noTableRight || failure.Number == noColumnRight) && t.Query == "" && my.conn.QueryRowContext(ctx, "SELECT CURRENT_USER()").Scan(&account) == nil {
		at := max(strings.LastIndex(account, "@"), 0)
		flaw.mend("GRANT SELECT ON %s TO %s@%s", myName.join(t.Path, "."), myName(account[:at]), myName(strings.TrimPrefix(account[at:], "@")))
	}
	return refusal
}
