package pgurl

import (
	"crypto/tls"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestTheVersionsOfTLSHoldForEveryHost(t *testing.T) {
	config := Must(pgconn.ParseConfig("postgres://a,b/app?sslmode=require&ssl_min_protocol_version=TLSv1.3"))(t)
	OK(t, Adapt(config))
	Equal(t, config.TLSConfig.MinVersion, tls.VersionTLS13)
	Equal(t, config.Fallbacks[0].TLSConfig.MinVersion, tls.VersionTLS13)
}

func TestAParameterThatCannotBeHonouredIsNamedAndItsValueIsNot(t *testing.T) {
	for name, value := range map[string]string{
		"gssencmode": "require", "sslcrl": "hunter2", "oauth_client_secret": "hunter2", "keepalives_idle": "hunter2",
		"ssl_max_protocol_version": "hunter2", "hostaddr": "127.0.0.1",
	} {
		err := Adapt(Must(pgconn.ParseConfig("postgres://a,b/app?" + name + "=" + value))(t))
		Fails(t, err, name)
		Lacks(t, err.Error(), value)
	}
}
