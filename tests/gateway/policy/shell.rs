//! The habits of a shell command.

use super::*;

#[tokio::test]
async fn every_command_has_an_example_in_its_help() {
    for command in ["check", "explain", "test", "diff", "verify", "schema", "import-openapi", "completions", "token"] {
        let ran = in_repo(&[command, "--help"]).await;
        expect_in_order(&ran.expect(0).stdout, &["Example", &format!("api-gateway {command}")]);
    }
}

#[tokio::test]
async fn bash_completes_commands_and_flags() {
    let script = r#"source <(api-gateway completions bash)
        offer() {
          COMP_WORDS=(api-gateway "$@") COMP_CWORD=$#
          "$(complete -p api-gateway | sed 's/.*-F \([^ ]*\).*/\1/')" api-gateway "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
          echo "${COMPREPLY[*]}"
        }
        offer imp; offer explain --cla; offer --redis-u"#;
    assert_eq!(Folder::new().shell(script).await.expect(0).stdout, "import-openapi\n--claims\n--redis-url\n");
    for shell in ["zsh", "fish", "powershell"] {
        assert!(in_repo(&["completions", shell]).await.expect(0).stdout.contains("deny-warnings"), "{shell}");
    }
}

#[tokio::test]
async fn colour_appears_only_on_a_terminal() {
    let folder = Folder::new().with("r.json", json!({ "/a": { "backend": "app" } }));
    for (script, is_coloured) in [
        ("api-gateway explain r.json GET /a", false),
        ("script -qec 'api-gateway explain r.json GET /a' /dev/null", true),
        ("NO_COLOR=1 script -qec 'api-gateway explain r.json GET /a' /dev/null", false),
    ] {
        let ran = folder.shell(&format!("unset NO_COLOR CLICOLOR CLICOLOR_FORCE; TERM=xterm {script}")).await;
        assert!(ran.expect(0).stdout.contains("auth.missing_token"));
        assert_eq!(ran.stdout.contains('\x1b'), is_coloured, "{script}");
    }
}

#[tokio::test]
async fn a_reader_that_leaves_is_no_error() {
    let rules = Value::from_iter((0..3000).map(|n| (format!("/{n}"), json!({ "backend": "app", "method": "GET" }))));
    let script = "set -o pipefail; api-gateway check --json --assume-backends r.json | head -n 1";
    assert_eq!(Folder::new().with("r.json", rules).shell(script).await.expect(0).stderr, "");
}

#[tokio::test]
async fn the_settings_of_serve_play_no_part() {
    let mut command = api_gateway();
    run(command.envs([("PORT", "none"), ("REDIS_URL", "none")]).arg("check").arg(repo_path(EXAMPLE))).await.expect(0);
}
