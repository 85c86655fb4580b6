package sqlsource

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/text/problem"
)

const (
	connectTimeout = 5 * time.Second
	// clientName is what administrators see in their list of connections.
	clientName = "rppm-sidecar"
)

// A database is one connection, for one goroutine at a time.
type database interface {
	// read fills in a reading of all the tables, as they were at one moment.
	read(ctx context.Context, tables []*mapping.Table, into *reading) error
	// describe lists the tables of the default schemas.
	describe(ctx context.Context) ([]mapping.Described, error)
	close()
}

// errBadURL does not quote the URL, which may hold a password.
var errBadURL = errors.New("not a database URL: write postgres://USER:PASSWORD@HOST:PORT/DATABASE or mysql://USER:PASSWORD@HOST:PORT/DATABASE, with special characters percent-encoded")

// IsMySQL tells the two kinds of URL apart.
func IsMySQL(url string) bool {
	return strings.HasPrefix(url, "mysql://") || strings.HasPrefix(url, "mariadb://")
}

func checkURL(url string) (err error) {
	scheme, rest, _ := strings.Cut(url, "://")
	// A password with a bare slash can parse as a port and a database, which errors would then quote.
	if end := strings.IndexAny(rest, "/?#"); end >= 0 && strings.Contains(rest[end:], "@") {
		return errBadURL
	}
	switch {
	case IsMySQL(url):
		_, err = mysqlConfig(url)
	// PostgreSQL's password ends at the first @, so errors would quote the rest of it as a host.
	case (scheme == "postgres" || scheme == "postgresql") && strings.Count(rest, "@") <= 1:
		_, err = postgresConfig(url)
	default:
		err = errBadURL
	}
	return err
}

// CheckURLs adds to the checks of mapping.Compile those that depend on the kind of database. It does not connect.
func CheckURLs(plans []*mapping.Plan, problems *problem.List) {
	for _, plan := range plans {
		problems.Add(plan.Field+".url", checkURL(plan.URL))
		if field := plan.Field + ".publication"; plan.Publication != "" && IsMySQL(plan.URL) {
			problems.Addf(field, "only PostgreSQL can be followed live; without publication, MySQL is read at intervals")
		} else if len(plan.Publication) > maxPostgresName || strings.ContainsRune(plan.Publication, 0) {
			problems.Addf(field, "a publication's name has at most %d bytes, and no NUL", maxPostgresName)
		}
	}
}

func connect(ctx context.Context, url string) (database, error) {
	if err := checkURL(url); err != nil {
		return nil, err
	}
	if IsMySQL(url) {
		return connectMySQL(ctx, url)
	}
	return connectPostgres(ctx, url, false)
}

// A quoter makes any text one identifier.
type quoter func(string) string

func (q quoter) join(names []string, separator string) string {
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = q(name)
	}
	return strings.Join(quoted, separator)
}

// selectFrom is the statement for some columns of a table or a query.
func (q quoter) selectFrom(t *mapping.Table, columns []string) string {
	list, from := q.join(columns, ", "), q.join(t.Path, ".")
	if list == "" {
		list = "1"
	}
	if t.Query != "" {
		from = "(\n" + t.Query + "\n) AS q" // the query may end in a comment
	}
	return "SELECT " + list + " FROM " + from
}

// where is the clause for a table's tests. literal spells a value for a column.
func (q quoter) where(t *mapping.Table, literal func(column, value string) string) string {
	var tests []string
	for _, test := range t.Where {
		var choices []string
		for _, value := range test.Values {
			choices = append(choices, q(test.Column)+" = "+literal(test.Column, value))
		}
		if test.Null {
			choices = append(choices, q(test.Column)+" IS NULL")
		}
		tests = append(tests, "("+strings.Join(choices, " OR ")+")")
	}
	if len(tests) == 0 {
		return ""
	}
	return " WHERE " + strings.Join(tests, " AND ")
}

// union appends to a copy of names those of more that it lacks.
func union(names, more []string) []string {
	names = slices.Clone(names)
	for _, name := range more {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}
