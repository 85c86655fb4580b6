package postgres

import (
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/internal/rig/storetest"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestASecondUserWhereFunctionsAreNotPublic(t *testing.T) {
	t.Parallel()
	OK(t, serverErr)
	const grant = "GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO pod"
	OK(t, harness.Exec(harness.URL(server.Address, "postgres"), "CREATE ROLE pod LOGIN"))
	strictDatabase := func() (owner, pod string) {
		owner = harness.URL(server.Address, newDatabase(t))
		OK(t, harness.Exec(owner, "ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC"))
		return owner, strings.Replace(owner, "rppm@", "pod@", 1)
	}
	works := func(url string) {
		s := Must(Open(t.Context(), url, "new", quietly))(t)
		defer s.Close()
		storetest.Commit(t, s, oneEdge)
		storetest.Read(t, s)
	}

	// The tables' grants come before the functions, in an upgrade.
	owner, pod := strictDatabase()
	OK(t, harness.Exec(owner, storedFormat(t, 1)))
	OK(t, harness.Exec(owner, grant))
	works(owner)
	works(pod)
	const closed = "SELECT string_agg(proname, ' ' ORDER BY proname) FROM pg_proc WHERE NOT has_function_privilege('pod', oid, 'EXECUTE')"
	Equal(t, Must(harness.Query(owner, closed+" AND proname ~ '^rppm_'"))(t), "rppm_old_start rppm_recount")

	// They come after them.
	owner, pod = strictDatabase()
	works(owner)
	OK(t, harness.Exec(owner, grant))
	_, err := Open(t.Context(), pod, "new", quietly)
	Fails(t, err, "GRANT EXECUTE ON FUNCTION public.rppm_audit, ")
	_, advice, _ := strings.Cut(err.Error(), "has to run: ")
	OK(t, harness.Exec(owner, advice))
	works(pod)
}
