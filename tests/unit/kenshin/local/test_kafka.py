from kenshin.local.kafka import properties_text


def test_properties_are_written_as_java_reads_them():
    assert properties_text({"file": "/検 𠮷\\\n"}) == "file=/\\u691c \\ud842\\udfb7\\u005c\\u000a\n"
