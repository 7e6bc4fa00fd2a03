use catgate_control::input::decode;
use catgate_control::table::{SESSION, parse_ids};
use fastrand::Rng;

use super::{saved, spreadsheet};

#[test]
fn a_list_or_a_table_of_ids_reads_the_same_however_it_is_saved() {
    let (mut random, ids) = (Rng::with_seed(9), ["s1", "idp|2", "007", "é 4", "-5"]);
    for _ in 0..200 {
        let heading = ["sub", "Session ID", "playback_session"][random.usize(..3)];
        let rows =
            ids.iter().map(|id| [&id.replace('-', "'-"), "Bo, \"Jr\"; two\nlines", ""].map(String::from).to_vec());
        let table: Vec<_> = [[heading, "account", "id"].map(String::from).to_vec()].into_iter().chain(rows).collect();
        let list = format!("{}{}\n\ns1\n", ["", "id\n", &format!("{heading}\n")][random.usize(..3)], ids.join("\n"));
        for bytes in [spreadsheet(&mut random, &table), saved(&mut random, &list)] {
            let text = decode(&bytes).unwrap();
            assert_eq!(parse_ids(&text, SESSION).unwrap(), ids, "{text}");
        }
    }
}

#[test]
fn a_list_that_could_be_misread_is_refused() {
    for (text, cause) in [
        ("", "no ids"),
        ("session\n", "no ids"),
        ("a,b\n", "line 1: there are several values"),
        ("a\nb;c\n", "line 2: there are several values"),
        ("account\nann\n", "headed `account`"),
        ("[\"a\"]", "JSON"),
        ("sub,account\n\"a,ann\nb,bo\n", "line 2: a quote is never closed"),
        ("sub,account\n,ann\n", "line 2: an id is missing"),
        ("sub,account\na,ann,x\n", "more cells"),
        ("sub,account\na,ann\nb", "line 3: there are fewer cells"),
        ("sub,Sub\na,b\n", "two columns"),
        ("1.23E+17\n", "rounded"),
    ] {
        let error = parse_ids(text, SESSION).unwrap_err().to_string();
        assert!(error.contains(cause), "{text}: {error}");
    }
}
