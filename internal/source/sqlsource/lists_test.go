package sqlsource

import (
	"fmt"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const listsSchema = `CREATE TYPE mood AS ENUM ('calm', 'a,b'); CREATE DOMAIN login AS char(6); CREATE DOMAIN logins AS login[];
CREATE TABLE docs (id int PRIMARY KEY, note text, texts text[], numbers int[], padded logins, moods mood[], data jsonb, nested logins[]);
ALTER TABLE docs ALTER texts SET STORAGE EXTERNAL;
INSERT INTO docs VALUES
  (1, '', ARRAY['ana', NULL, 'NULL', 'b "c", {d}\'], '[0:1][0:0]={{7},{8}}', '{cho}', '{calm,"a,b"}', '["dee", 9, null]'),
  (2, '', '{}', NULL, '{NULL}', '{}', '"eve"'),
  (3, '', ARRAY(SELECT 'u' || n FROM generate_series(1, 2000) n), NULL, NULL, NULL, 'null');
CREATE PUBLICATION rppm FOR TABLE docs;`

const listsTable = `tables: {table: docs, edges: ["user:{texts} owns doc:{id}", "user:{numbers} owns doc:{id}",
  "user:{padded} owns doc:{id}", "user:{moods} owns doc:{id}", "user:{data} owns doc:{id}"]}`

// listsSQL has the database split the lists itself.
const listsSQL = `SELECT 'user:' || element || ' owns doc:' || id FROM docs, LATERAL (
  SELECT unnest(texts) UNION SELECT unnest(numbers)::text UNION SELECT unnest(padded)::text UNION SELECT unnest(moods)::text
  UNION SELECT jsonb_path_query(data, 'lax $[*]') #>> '{}') e(element)`

func TestAListMakesAnEdgeForEachElementInCopyStreamAndReading(t *testing.T) {
	t.Parallel()
	onEachVersion(t, func(t *testing.T, pg *harness.Postgres) {
		a := postgresApp(t, pg, listsSchema)
		live, polled := follow(t, a.url, "publication: rppm, "+listsTable), follow(t, a.url, listsTable)
		live.streams()
		for _, change := range []string{
			"SELECT",
			"UPDATE docs SET note = 'the long array is not sent again', numbers = '{1,1}' WHERE id = 3",
			"UPDATE docs SET texts = array_remove(texts, 'u1999') || '{fay}', numbers = '{1}', padded = '{gus}', data = '[\"hal\"]'",
			"DELETE FROM docs WHERE id = 3",
			"ALTER TYPE mood RENAME VALUE 'calm' TO 'cross'",
			"ALTER TABLE docs REPLICA IDENTITY FULL",
			"UPDATE docs SET texts = NULL",
		} {
			a.run(change)
			want := Must(lines(a, listsSQL))(t)
			live.holds(want...)
			polled.holds(want...)
		}
	})
}

func TestAListThatCouldBeMisreadIsRefused(t *testing.T) {
	t.Parallel()
	a := postgresApp(t, Must(sharedPostgres())(t), listsSchema)
	refused := func(publication, table, want string) {
		keys := fmt.Sprintf("publication: %q, tables: {table: docs, %s}", publication, table)
		Fails(t, Refusal(Must(Check(t.Context(), plan(t, a.url, keys), Quiet))(t).Flaws).err(), want)
	}
	for _, publication := range []string{"", "rppm"} {
		refused(publication, `edges: "user:{texts} owns doc:{numbers}"`, "texts and numbers are both lists")
		refused(publication, `edges: "user:{nested} owns doc:{id}"`, `the elements of column "nested"`)
	}
	// A test on an array is not one on its elements, and must not just pass no row.
	refused("", `edges: "user:a owns doc:{id}", where: {moods: calm}`, "malformed array literal")
	refused("rppm", `edges: "user:a owns doc:{id}", where: {moods: calm}`, "cannot compare")
}

func TestMariaDBSplitsASetAndTheCheckSeesJSONInText(t *testing.T) {
	t.Parallel()
	a := mariaApp(t, Must(sharedMariaDB())(t), `CREATE TABLE members (roles set('member', 'admin'), users json);
		INSERT INTO members VALUES ('member,admin', '["ana"]'), ('', NULL)`)
	follow(t, a.url, `tables: {table: members, edges: "user:ana {roles} team:a"}`).holds(anaInA, "user:ana admin team:a")
	report := Must(Check(t.Context(), plan(t, a.url, `tables: {table: members, edges: "user:{users} member team:a"}`), Quiet))(t)
	Equal(t, report.Tables[0].UnreadList, `user:["ana"]`)
}
