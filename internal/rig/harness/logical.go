package harness

import "errors"

// StartLogicalPostgres is StartPostgres for a server whose changes can be followed.
// Each setting is written as for ALTER SYSTEM SET.
func StartLogicalPostgres(settings ...string) (*Postgres, error) {
	pg, err := StartPostgres()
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
